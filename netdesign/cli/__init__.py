"""The command line."""

from netdesign.cli.commands import app, main

__all__ = ["app", "main"]
