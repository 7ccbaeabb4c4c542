"""An objective made from a plain function."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.errors import InputError
from netdesign.optimizers.checks import require_positive
from netdesign.optimizers.objective import SearchState


@dataclass(frozen=True)
class FunctionObjective:
    """Lets any optimizer minimise ``function(indices)``, with one call for each plan scored.

    Parameters
    ----------
    function : callable
        Takes the sorted indices of a set of sites and returns its score. It is also called for
        sets that are not yet plans, small or empty ones included; NaN or ``inf`` marks a set
        as unusable.
    seconds : float
        Roughly how long a call takes. It sizes the search, and is never measured, so that a
        search is repeatable.

    Examples
    --------
    >>> FunctionObjective(lambda sites: -sites.sum()).value(np.array([2, 5]))
    -7.0
    """

    function: Callable[[Indices], float]
    seconds: float = 0.005

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Give a function of the site indices, not {self.function!r}.")
        require_positive(self.seconds, "seconds")

    def value(self, sites: Indices) -> float:
        """Score a set."""
        returned = self.function(np.sort(np.asarray(sites, dtype=np.intp)))
        try:
            score = float(returned)
        except (TypeError, ValueError):
            raise InputError(
                f"The criterion function must return one number, not {returned!r}."
            ) from None
        return math.inf if math.isnan(score) else score

    def start(self, sites: Indices) -> SearchState:
        """Return a new state that holds `sites`."""
        return _FunctionState(self, np.array(sites, dtype=np.intp))

    def effort(self, size: int) -> tuple[float, float]:
        """Return the seconds for one score, and for one change, which is free."""
        return self.seconds, 0.0


@dataclass
class _FunctionState:
    objective: FunctionObjective
    members: Indices

    @property
    def value(self) -> float:
        return self.objective.value(self.members)

    def scores_if_added(self, sites: Indices) -> Floats:
        return np.array([self.objective.value(np.append(self.members, site)) for site in sites])

    def scores_if_removed(self, sites: Indices) -> Floats:
        members = self.members
        return np.array([self.objective.value(members[members != site]) for site in sites])

    def add(self, site: int) -> None:
        self.members = np.append(self.members, site)

    def remove(self, site: int) -> None:
        self.members = self.members[self.members != site]
