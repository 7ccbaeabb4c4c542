"""What an optimizer may ask of the thing it minimises."""

from __future__ import annotations

from typing import Protocol

from netdesign.arrays import Floats, Indices


class SearchState(Protocol):
    """A set of sites that changes one site at a time, and scores its neighbours in batches.

    Smaller is better. An unusable set scores ``inf``, never NaN, and raises nothing.
    """

    @property
    def value(self) -> float:
        """The score of the present set."""

    def scores_if_added(self, sites: Indices) -> Floats:
        """Score the set with each of `sites`, shape (b,), added in turn."""

    def scores_if_removed(self, sites: Indices) -> Floats:
        """Score the set with each of `sites`, shape (b,), removed in turn."""

    def add(self, site: int) -> None:
        """Put a site into the set."""

    def remove(self, site: int) -> None:
        """Take a site out of the set."""


class Objective(Protocol):
    """A score for sets of site indices. It must pickle, to reach other processes."""

    def value(self, sites: Indices) -> float:
        """Score a set afresh."""

    def start(self, sites: Indices) -> SearchState:
        """Return a new state that holds `sites`."""

    def effort(self, size: int) -> tuple[float, float]:
        """Estimate the seconds for one score in a batch, and for one `add` or `remove`.

        The estimate is a formula in the problem's sizes (`size` sites in the set), never a
        timing, so that a search sized by it is repeatable.
        """
