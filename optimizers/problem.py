"""A search problem: its constraints, and the questions that need a search to answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from netdesign.arrays import Indices
from netdesign.optimizers.checks import as_indices
from netdesign.optimizers.constraints import Constraints
from netdesign.optimizers.feasibility import find_plan
from netdesign.optimizers.violations import list_violations


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Constraints):
    """A pool of N sites, and the constraints on a plan: the set of indices in the network.

    Parameters
    ----------
    coordinates : ndarray, shape (N, 2) or (N, 3)
        Positions between which distance is Euclidean.
    existing : ndarray of bool, shape (N,)
        The stations of today's network.
    opened, closed : (int, int)
        Least and most new sites in the plan, and existing stations left out of it.
    protected, forbidden : ndarray of bool, shape (N,), optional
        Sites that are in every plan, and in none. A forbidden station has to close.
    costs : ndarray, shape (N,), optional
        What each site adds to the cost of a plan. A station's may be negative, when closing
        it costs more than it saves.
    budget : float, optional
        The most a plan may cost, `fixed_cost` included.
    fixed_cost : float
        The part of the cost that every plan has.
    min_spacing : float
        Least distance from each new site to every other site of the plan.
    zones : sequence of Zone
        Bounds on the number of sites in groups.
    satellite : ndarray of bool, shape (N,), optional
        Candidates packed around other sites to allow close pairs. Baselines avoid them.
    describe_length : callable, optional
        Writes a length for messages. It must pickle.
    places : ndarray of int, shape (N,), optional
        Sites with one number are versions of one place, such as its instruments. A plan holds at
        most one, and a station's first is today's. `opened` and `closed` count places.

    Examples
    --------
    >>> line = np.array([[0.0, 0.0], [1.0, 0.0], [5.0, 0.0]])
    >>> problem = Problem(line, np.array([True, False, False]), opened=(1, 1), min_spacing=2)
    >>> problem.feasible_plan(np.random.default_rng(1)).tolist()
    [0, 2]
    """

    def violations(self, sites: ArrayLike) -> list[str]:
        """Return a sentence for each constraint that the plan breaks: none if it is feasible."""
        return list_violations(self, as_indices(sites, "sites", self.size))

    def feasible_plan(self, rng: np.random.Generator | int | None = None) -> Indices:
        """Return a plan that meets every constraint, as sorted indices.

        Raises
        ------
        InfeasibleError
            If there is none, naming the constraints that conflict; or if a bounded search could
            neither find one nor rule it out, saying so.
        """
        return find_plan(self, np.random.default_rng(rng))
