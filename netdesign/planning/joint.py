"""The criterion that weighs several variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netdesign.arrays import Floats, Indices
from netdesign.errors import DesignWarning, InputError, warn, warnings_about
from netdesign.geometry import sampling
from netdesign.planning.inputs import Variable
from netdesign.planning.joint_study import JointStudy
from netdesign.planning.places import Places
from netdesign.planning.scoring import Scorer

#: What the criterion gains for each unit by which a variable passes its limit.
PENALTY = 100.0
# Under "worst", this share of the mean still rewards the variables that are not the worst.
_TIE_BREAK = 0.01
_SITES_OF_A_YARDSTICK = 30


@dataclass(frozen=True, eq=False)
class Weighing:
    """Turns each variable's criterion, along the first axis, into one number."""

    today: Floats
    weights: Floats
    limits: Floats
    worst: bool

    def value(self, criteria: Floats) -> Floats:
        """Return the weighted mean, or the worst, of the criteria relative to today."""
        counts = self.weights > 0
        ratios, weights = (criteria.T / self.today)[..., counts], self.weights[counts]
        return ratios.max(axis=-1) if self.worst else ratios @ weights

    def steering(self, criteria: Floats) -> Floats:
        """Return what a search minimises: `value`, and a steep price for passing a limit."""
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num(criteria.T / self.limits - 1, posinf=np.inf).clip(0).sum(axis=-1)
        mean = replace(self, worst=False).value(criteria)
        return self.value(criteria) + PENALTY * excess + (_TIE_BREAK * mean if self.worst else 0)


@dataclass(frozen=True, eq=False)
class JointObjective:
    """The variables' objectives, each with the row that every site of the pool has in its own."""

    objectives: list[Any]
    rows: list[Indices]
    weighing: Weighing

    def _each(self, sites: Indices, method: str) -> Floats:
        parts = (np.unique(rows[sites]) for rows in self.rows)
        return np.array(
            [
                getattr(each, method, each.value)(own[own >= 0]) if (own >= 0).any() else np.inf
                for each, own in zip(self.objectives, parts, strict=True)
            ]
        )

    def score(self, sites: Indices) -> float:
        """Return the criterion itself, afresh."""
        return float(self.weighing.value(self._each(sites, "score")))

    def value(self, sites: Indices) -> float:
        """Return what a search minimises."""
        return float(self.weighing.steering(self._each(sites, "value")))

    def start(self, sites: Indices) -> _JointState:
        """Return a search state that holds `sites`."""
        return _JointState(self, sites, "start", self.weighing.steering)

    def start_exactly(self, sites: Indices) -> _JointState:
        """Return a state that scores every change by `score`, for reviewing a plan."""
        return _JointState(self, sites, "start_exactly", self.weighing.value)

    def effort(self, size: int) -> tuple[float, float]:
        """Estimate the seconds for one score in a batch, and for one change of the design."""
        score, change = np.sum([each.effort(size) for each in self.objectives], axis=0)
        return float(score), float(change)


class _JointState:
    def __init__(self, objective: JointObjective, sites: Indices, start: str, combine: Any) -> None:
        self._rows, self._combine = objective.rows, combine
        # How many of the design's sites stand for each of a variable's rows.
        self._held = [Counter(rows[sites][rows[sites] >= 0].tolist()) for rows in self._rows]
        self._states = [
            getattr(each, start, each.start)(np.array(list(held), dtype=np.intp))
            for each, held in zip(objective.objectives, self._held, strict=True)
        ]

    @property
    def value(self) -> float:
        return float(self._combine(np.array([state.value for state in self._states])))

    def _scores(self, sites: Indices, adding: bool) -> Floats:
        criteria = np.empty((len(self._states), len(sites)))
        for values, state, rows, held in zip(
            criteria, self._states, self._rows, self._held, strict=True
        ):
            own = rows[sites]
            changes = np.array([row >= 0 and held[row] == 1 - adding for row in own.tolist()], bool)
            if not changes.all():
                values[~changes] = state.value
            if changes.any():
                distinct, position = np.unique(own[changes], return_inverse=True)
                score = state.scores_if_added if adding else state.scores_if_removed
                values[changes] = score(distinct)[position]
        return self._combine(criteria)

    def scores_if_added(self, sites: Indices) -> Floats:
        return self._scores(sites, adding=True)

    def scores_if_removed(self, sites: Indices) -> Floats:
        return self._scores(sites, adding=False)

    def _change(self, site: int, step: int) -> None:
        for state, rows, held in zip(self._states, self._rows, self._held, strict=True):
            if (row := int(rows[site])) >= 0:
                held[row] += step
                if held[row] == (step > 0):
                    (state.add if step > 0 else state.remove)(row)

    def add(self, site: int) -> None:
        self._change(site, 1)

    def remove(self, site: int) -> None:
        self._change(site, -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointScorer(Scorer):
    """The variables' criteria, each divided by its value today."""

    study: JointStudy
    variables: Sequence[Variable]
    scorers: Sequence[Scorer]
    worst: bool

    @classmethod
    def of(
        cls,
        study: JointStudy,
        variables: Sequence[Variable],
        scorers: Sequence[Scorer],
        worst: bool,
    ) -> JointScorer:
        """Take the criterion's name and the targets from the first variable."""
        if scorers[0].name in ("d_optimal", "entropy"):
            raise InputError(
                f"The criterion '{scorers[0].name}' is a logarithm, which has no ratio to today's "
                "value. With several variables, choose another."
            )
        shared = {each.name: getattr(scorers[0], each.name) for each in fields(Scorer)}
        return cls(**shared, study=study, variables=variables, scorers=scorers, worst=worst)

    def each(self, places: Places, method: str = "score", *arguments: Any) -> Floats:
        """Return each variable's own `score` or `mean_length` of a network."""
        values = []
        for row, (variable, scorer) in enumerate(zip(self.variables, self.scorers, strict=True)):
            with warnings_about(variable.name):
                values.append(
                    getattr(scorer, method)(self.study.seen_by(row, places)[0], *arguments)
                )
        return np.array(values)

    def _weighing(self, method: str) -> Weighing:
        today = self.each(self.study.network, method)
        if not (usable := np.isfinite(today) & (today > 0)).all():
            study, names = self.study, np.array([each.name for each in self.variables])
            warn(
                f"Today's network gives no usable criterion for {', '.join(names[~usable])}, so "
                f"plans are compared with it plus an even spread of {_SITES_OF_A_YARDSTICK} sites.",
                DesignWarning,
            )
            even = study.land.within(sampling.spread(study.area, _SITES_OF_A_YARDSTICK))
            today = np.where(usable, today, self.each(study.network.joined(even), method))
        weights = np.array([each.weight for each in self.variables], dtype=float)
        limits = np.array(
            [each.limit(value) for each, value in zip(self.variables, today, strict=True)]
        )
        return Weighing(today, weights / weights.sum(), limits, self.worst)

    @cached_property
    def weighing(self) -> Weighing:
        """Today's criteria, with the variables' weights and limits."""
        return self._weighing("score")

    def objective(self, places: Places) -> JointObjective:
        """Return the objective over indices into `places`."""
        seen = [self.study.seen_by(row, places) for row in range(len(self.scorers))]
        objectives = [
            scorer.objective(own) for scorer, (own, _) in zip(self.scorers, seen, strict=True)
        ]
        return JointObjective(objectives, [rows for _, rows in seen], self.weighing)

    def score(self, places: Places) -> float:
        """Score a whole network afresh; inf if it is unusable for any variable."""
        return float(self.weighing.value(self.each(places)))

    def mean_length(self, places: Places, warn_as: str | None = None) -> float:
        """Return the variables' lengths relative to today, combined as the criterion is."""
        weighing = (
            self.weighing if self.criterion is self.lengths else self._weighing("mean_length")
        )
        return float(weighing.value(self.each(places, "mean_length", warn_as)))

    def table(self, places: Places) -> pd.DataFrame:
        """Return each variable's criterion today and with a network, by name."""
        before, after = self.each(self.study.network), self.each(places)
        columns = {
            "weight": self.weighing.weights,
            "sites_before": [len(each.network) for each in self.study.members],
            "sites_after": [len(self.study.seen_by(row, places)[0]) for row in range(len(after))],
            "before": before,
            "after": after,
            "change": np.where(np.isfinite(before), after / self.weighing.today - 1, np.nan),
            "limit": np.where(np.isfinite(self.weighing.limits), self.weighing.limits, np.nan),
            "units": [each.model_units for each in self.study.members],
        }
        return pd.DataFrame(
            columns, index=pd.Index([each.name for each in self.variables], name="variable")
        )
