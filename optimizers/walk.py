"""A plan under change together with its scores, the work spent on them and the best so far."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.optimizers.ledger import Ledger
from netdesign.optimizers.objective import Objective, SearchState
from netdesign.optimizers.problem import Problem
from netdesign.optimizers.result import TracePoint
from netdesign.optimizers.workload import CALL_SECONDS, DRAW_SECONDS, Workload

UPDATES_BEFORE_REFRESH = 500
MOST_REMEMBERED = 200_000
# Differences below this share of a score are rounding, and chasing them would never end.
SIGNIFICANT = 1e-11


class OutOfTime(Exception):
    """The deadline passed. The walk may be between plans, but its record is sound."""


def improves(score: float, on: float) -> bool:
    """Say whether `score` is lower than `on` by more than rounding."""
    return score < (on - SIGNIFICANT * abs(on) if math.isfinite(on) else on)


@dataclass
class Record:
    """What a walk has found and spent. `work` is in estimated seconds, not the clock's."""

    best_sites: Indices | None = None
    best_value: float = math.inf
    evaluations: int = 0
    steps: int = 0
    work: float = 0.0
    trace: list[TracePoint] = field(default_factory=list)


class Walk:
    """A ledger that can be scored.

    The objective's state catches up with the ledger only when a score is needed, so changes
    that are undone before then cost nothing. Nor does a set that was scored before.
    """

    def __init__(
        self,
        objective: Objective,
        problem: Problem,
        sites: Indices,
        workload: Workload,
        record: Record,
        deadline: float = math.inf,
    ) -> None:
        self.objective, self.problem, self.workload = objective, problem, workload
        self.ledger = Ledger(problem, sites)
        self.record, self.deadline = record, deadline
        # The score of the last plan arrived at.
        self.current = math.inf
        self._state: SearchState | None = None
        self._held: set[int] = set()
        self._updates = 0
        self._known: dict[int, float] = {}

    def value(self) -> float:
        """Score the ledger's members."""
        if (value := self._known.get(self.ledger.key)) is None:
            self._charge(1)
            value = float(self._synchronised().value)
            value = self._known[self.ledger.key] = math.inf if math.isnan(value) else value
        return value

    def scores(self, sites: Indices) -> Floats:
        """Score the members with each of `sites` toggled in turn. All are in, or all are out."""
        if len(self._known) > MOST_REMEMBERED:
            self._known.clear()
        self.record.work += DRAW_SECONDS
        keys = self.problem.keys[sites] ^ self.ledger.key
        scores = np.array([self._known.get(key, math.nan) for key in keys.tolist()])
        unknown = np.flatnonzero(np.isnan(scores))
        for first in range(0, unknown.size, self.workload.largest_batch):
            rows = unknown[first : first + self.workload.largest_batch]
            self._charge(rows.size)
            state = self._synchronised()
            inside = self.ledger.inside[sites[0]]
            scores[rows] = (state.scores_if_removed if inside else state.scores_if_added)(
                sites[rows]
            )
        # An objective may pass over part of a batch by scoring it inf, so that is not kept.
        usable = unknown[scores[unknown] < np.inf]
        self._known.update(zip(keys[usable].tolist(), scores[usable].tolist(), strict=True))
        scores[np.isnan(scores)] = np.inf
        return scores

    def arrive(self, value: float) -> None:
        """Note that the ledger holds a feasible plan with this score."""
        self.current = value
        self.offer(self.ledger.sites, value)

    def offer(self, sites: Indices, value: float) -> None:
        """Trace a feasible plan, and keep it if it is the best so far."""
        record = self.record
        if record.best_sites is None or improves(value, record.best_value):
            record.best_sites, record.best_value = sites, value
        record.trace.append((record.evaluations, value, record.best_value))

    def count_step(self) -> None:
        """Count a move, charging for its bookkeeping so that even futile moves use up work."""
        self.record.steps += 1
        self.record.work += DRAW_SECONDS

    def _charge(self, scores: int) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        self.record.evaluations += scores
        self.record.work += CALL_SECONDS + scores * self.workload.score

    def _synchronised(self) -> SearchState:
        members, workload = self.ledger.members, self.workload
        added, removed = sorted(members - self._held), sorted(self._held - members)
        count = len(added) + len(removed)
        self._updates += count
        far = count > 2 and count * workload.update > workload.start
        if self._state is None or far or self._updates > UPDATES_BEFORE_REFRESH:
            self._state, self._updates = self.objective.start(self.ledger.sites.copy()), 0
            self.record.work += workload.start
        else:
            # Adding first avoids passing through sets too small to score.
            for site in added:
                self._state.add(site)
            for site in removed:
                self._state.remove(site)
            self.record.work += count * workload.update
        if count:
            self._held = set(members)
        return self._state
