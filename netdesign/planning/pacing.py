"""Fitting a search to the size of its problem, and to a time limit that covers its review."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netdesign.arrays import Indices
from netdesign.optimizers import (
    Annealing,
    Exchange,
    Exhaustive,
    Greedy,
    Objective,
    Optimizer,
    Problem,
)
from netdesign.planning.places import Places
from netdesign.planning.scoring import Scorer

# The review gets this share of a time limit and what its fresh scores take, up to the larger share.
_REVIEW_SHARES, _FRESH_SCORES = (0.1, 0.5), 4
_LEAST_SECONDS = 1e-3


def search_objective(
    scorer: Scorer, places: Places, problem: Problem, plan: Indices | None = None
) -> Any:
    """Return the objective by which to search among `places`, or to revisit a `plan`'s sites."""
    objective = scorer.objective(places)
    if not hasattr(objective, "for_search"):
        return objective
    objective = objective.for_search(problem.opened[0] + problem.closed[0])
    if plan is None:
        return objective
    return objective.for_revisiting(plan, int((~places.existing[plan]).sum()))


def scores_by_changes(objective: Any, plan: Indices) -> bool:
    """Whether the objective scores plans near this one locally, and so only approximately."""
    return hasattr(objective, "scores_by_changes") and objective.scores_by_changes(plan)


class Deadlines(NamedTuple):
    """When the search and its review must end, as times of ``time.monotonic``."""

    search: float = np.inf
    review: float = np.inf

    @classmethod
    def of(
        cls, optimizer: Optimizer, objective: Objective, problem: Problem, began: float
    ) -> Deadlines:
        """Divide the optimizer's time limit, counted from `began`."""
        if (limit := getattr(optimizer, "time_limit", None)) is None:
            return cls()
        size = max(problem.stations.size + problem.opened[0], 1)
        fresh = _FRESH_SCORES * size * objective.effort(size)[0]
        reserve = min(_REVIEW_SHARES[0] * limit + fresh, _REVIEW_SHARES[1] * limit)
        return cls(began + limit - reserve, began + limit)

    @property
    def time_limit(self) -> float | None:
        """The seconds left for searching; None if there is no limit."""
        left = self.search - time.monotonic()
        return max(left, _LEAST_SECONDS) if left < np.inf else None

    def imposed_on(self, optimizer: Optimizer) -> Optimizer:
        """Return a built-in optimizer with the time that is left as its limit."""
        if self.time_limit is None or not isinstance(
            optimizer, Annealing | Exchange | Exhaustive | Greedy
        ):
            return optimizer
        return replace(optimizer, time_limit=self.time_limit)
