"""What a search returns, and what an optimizer must offer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netdesign.arrays import Floats, Indices
from netdesign.optimizers.objective import Objective
from netdesign.optimizers.pool import Pool
from netdesign.optimizers.problem import Problem

Status = Literal["finished", "time_limit", "interrupted"]
Progress = Callable[[float, float], object]
Seed = int | np.random.SeedSequence | np.random.Generator | None
TracePoint = tuple[int, float, float]

MOST_TRACE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Trace:
    """The course of one chain, thinned to a few hundred points.

    Attributes
    ----------
    evaluations : ndarray of int
        Sets scored by the chain up to each point.
    current, best : ndarray of float
        The score of its plan at that point, and the lowest until then.
    """

    evaluations: NDArray[np.int64]
    current: Floats
    best: Floats

    @classmethod
    def from_points(cls, points: Sequence[TracePoint]) -> Trace:
        """Thin (evaluations, current, best) points evenly, keeping the first and the last."""
        kept = np.linspace(0, len(points) - 1, min(len(points), MOST_TRACE_POINTS)).round()
        table = np.array(points, dtype=float).reshape(-1, 3)[kept.astype(int)]
        evaluations = table[:, 0].astype(np.int64)
        evaluations.setflags(write=False)
        table.setflags(write=False)
        return cls(evaluations, table[:, 1], table[:, 2])


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best feasible plan that a search found.

    Attributes
    ----------
    sites : ndarray of int
        The sorted indices of the planned network.
    value : float
        Its score, computed afresh; ``inf`` if no usable plan was found.
    evaluations, steps : int
        Sets scored and moves tried, over all chains.
    seconds : float
        Time taken by the clock.
    status : {"finished", "time_limit", "interrupted"}
        Why the search ended.
    trace : tuple of Trace
        One for each chain.
    """

    sites: Indices = field(repr=False)
    value: float
    evaluations: int
    steps: int
    seconds: float
    status: Status
    trace: tuple[Trace, ...] = field(repr=False)

    def __post_init__(self) -> None:
        sites = np.sort(self.sites)
        sites.setflags(write=False)
        object.__setattr__(self, "sites", sites)


class Optimizer(Protocol):
    """Anything that searches a `Problem` for the plan of lowest score."""

    def search(
        self,
        objective: Objective,
        problem: Problem,
        *,
        seed: Seed,
        start: ArrayLike | None = None,
        pool: Pool | None = None,
        progress: Progress | None = None,
    ) -> SearchResult:
        """Return the best feasible plan found, also on a time limit or Ctrl-C.

        Parameters
        ----------
        objective : Objective
            What to minimise.
        problem : Problem
            The sites and constraints.
        seed : int
            The same seed gives the same plan, on any pool.
        start : array_like of int, optional
            A feasible plan to begin from. The result is no worse.
        pool : Pool, optional
            Where to run, for optimizers that have independent parts.
        progress : callable, optional
            Called now and then with the fraction done and the best score so far.

        Raises
        ------
        InfeasibleError
            If no plan meets the constraints.
        """
