"""A run's output folder, loaded back."""

from netdesign.results.results import Results

__all__ = ["Results"]
