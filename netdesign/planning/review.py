"""What a planner asks of a plan: benefits, backups, the gain per site, and baselines."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from netdesign.arrays import Floats, Indices
from netdesign.optimizers import Problem, alternatives, random_plan, space_filling_plan
from netdesign.planning.places import Places
from netdesign.planning.scoring import Scorer

_BACKUPS = 3
# Estimated seconds that the backups, and the random plans, may take.
_ALLOWANCE = 3.0


class Review:
    """A plan, as indices into `places`, examined with the batched updates."""

    def __init__(
        self, scorer: Scorer, places: Places, problem: Problem, plan: Indices, seed: int
    ) -> None:
        self._scorer, self._places, self._problem, self._plan = scorer, places, problem, plan
        self._objective, self._rng = scorer.objective(places), np.random.default_rng(seed)
        self.opened = plan[~places.existing[plan]]
        self.closed = np.setdiff1d(problem.stations, plan)

    @cached_property
    def _state(self) -> Any:
        """The plan's state. Every method leaves it holding the plan again, but `curve`."""
        return getattr(self._objective, "start_exactly", self._objective.start)(self._plan)

    def benefits(self) -> dict[int, float]:
        """Return how much worse the plan is without each site, or better with each closed one."""
        value = self._state.value
        gains = [
            *self._state.scores_if_removed(self._plan) - value,
            *value - self._state.scores_if_added(self.closed),
        ]
        return dict(zip([*self._plan.tolist(), *self.closed.tolist()], gains, strict=True))

    def backups(self, apart: float) -> list[tuple[int, int, int, float]]:
        """Return (site, rank, backup, loss): the best feasible stand-ins, all `apart`."""
        free, points = np.setdiff1d(self._problem.candidates, self._plan), self._places.sites.points
        if not (len(free) and len(self.opened)):
            return []
        affordable = _ALLOWANCE / len(self.opened) / self._objective.effort(len(self._plan))[0]
        count, tree, found = int(np.clip(affordable, 48, 240)), KDTree(points[free]), []
        value = self._state.value
        for site in self.opened:
            near = np.atleast_1d(tree.query(points[site], k=min(count // 2, len(free)))[1])
            tried = free[
                np.union1d(
                    near,
                    self._rng.permutation(len(free))[: count if len(free) <= count else count // 2],
                )
            ]
            ranked = alternatives(
                self._objective, self._problem, self._plan, site, tried, state=self._state
            )
            taken = [site]
            for backup, score in zip(*ranked, strict=True):
                if len(taken) > _BACKUPS:
                    break
                if np.linalg.norm(points[taken] - points[backup], axis=1).min() > apart:
                    found.append((int(site), len(taken), int(backup), float(score - value)))
                    taken.append(backup)
        return found

    def curve(self, undoable: Indices) -> pd.DataFrame:
        """Undo the `undoable` openings or closings one by one, the least missed first.

        The networks on the way are parts of this plan; they are not optimised for their size.
        """
        state, members, rest = self._state, set(self._plan.tolist()), undoable.tolist()
        rows = [(len(members), self._problem.cost(sorted(members)), state.value)]
        while rest:
            removing = rest[0] in members
            scores = (state.scores_if_removed if removing else state.scores_if_added)(
                np.array(rest)
            )
            site = rest.pop(int(np.argmin(scores)))
            (state.remove if removing else state.add)(site)
            members ^= {site}
            rows.append((len(members), self._problem.cost(sorted(members)), float(np.min(scores))))
        del self._state
        table = pd.DataFrame(rows, columns=["sites", "cost", "value"]).sort_values("sites")
        return table[np.isfinite(table["value"])].reset_index(drop=True)

    def baselines(self) -> dict[str, Floats]:
        """Score a space-filling plan and several random ones, under the same constraints."""
        size = len(self._plan)
        count = int(np.clip(_ALLOWANCE / 3 / (2 * size * self._objective.effort(size)[0]), 3, 10))
        plans = {
            "space_filling": [space_filling_plan(self._problem, self._rng)],
            "random": [random_plan(self._problem, self._rng) for _ in range(count)],
        }
        return {
            name: np.array([self._scorer.score(self._places[plan]) for plan in each])
            for name, each in plans.items()
        }
