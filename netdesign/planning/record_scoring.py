"""Scoring networks by how well they give one period's value, as the records show it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.errors import InputError, silenced_warnings
from netdesign.fitting.records.record_field import RecordField
from netdesign.models.criteria.classical import KrigingVariance
from netdesign.models.criteria.conditional import KernelCovariances
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.period_objective import PeriodObjective
from netdesign.models.locations import Predictands, Sites
from netdesign.models.records.extension import AnomalyCovariances, Extension
from netdesign.planning.places import Places
from netdesign.planning.scoring import Lengths, Scorer

_TARGETS_FOR_THE_BRACKET = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordScorer(Scorer):
    """A `share` of the criterion lies on the own records of `today`'s stations.

    `new_error` is the known error variance of one reading at a new site.
    """

    records: RecordField
    today: Places
    share: float
    new_error: float

    @classmethod
    def beside(
        cls,
        means: Scorer,
        records: RecordField,
        today: Places,
        share: float,
        new_error: float | None,
    ) -> RecordScorer:
        """Take the criterion, the targets and the prior from the scorer of the stations' means."""
        if type(means.criterion) not in (IntervalLength, KrigingVariance):
            raise InputError(
                f"basis = 'records' scores interval_length or kriging_variance, not '{means.name}'."
                " Choose one of them, or basis = 'means'."
            )
        if len(means.kernels) > 1:
            raise InputError(
                "`robust` averages over the covariance of the stations' means, which basis = "
                "'records' does not plan by. Leave it out, or use basis = 'means'."
            )
        if new_error is None:
            new_error = float(np.median(records.learning.sites.error_variance))
        shared = {each.name: getattr(means, each.name) for each in fields(Scorer)}
        return cls(**shared, records=records, today=today, share=share, new_error=new_error)

    def _rows(self, places: Places) -> Indices:
        """Return each place's row among the stations with a record, or −1."""
        row_of = {name: row for row, name in enumerate(self.records.stations.ids)}
        found = np.array([row_of.get(name, -1) for name in places.ids], dtype=np.intp)
        return np.where(places.existing, found, -1)

    @cached_property
    def _model(self) -> _PeriodModel:
        levels = self.records.levels
        kernel = replace(levels.fit.kernel, estimated=())
        typical = float(np.median(levels.fit.sites.error_variance))
        return _PeriodModel(
            Extension(self.records.learning),
            kernel,
            levels.fit.sites,
            typical,
            self._bracket() ** 2,
            levels.spread,
            self.records.spread,
            self.records.learning.inflation,
            self.lengths.z,
        )

    def _bracket(self) -> float:
        """Return how much the uncertain covariance of the levels lengthens today's intervals."""
        step = 1 + len(self.targets.targets) // _TARGETS_FOR_THE_BRACKET
        few = self.targets.targets[np.arange(0, len(self.targets.targets), step)]
        with silenced_warnings():
            designs = self.designs(self.today)
        if not designs:
            return 1.0
        known, bracket, matching = self.lengths.expand(designs[0], few)
        return float(known @ np.where(bracket > 0, bracket, matching) / known.sum())

    def _pool(self, places: Places) -> tuple[Sites, Indices]:
        rows = self._rows(places)
        errors = np.where(rows < 0, self.new_error, 0.0)
        if self.equipment is not None:
            learning = self.records.learning
            unexplained = 1 / learning.learned.precision.diagonal()
            errors = errors + self.equipment.reading_errors(
                places,
                np.where(rows < 0, self.new_error, learning.sites.error_variance[rows]),
                np.where(rows < 0, np.median(unexplained), unexplained[rows]),
                0.5 if self.criterion is self.lengths else 1.0,
            )
        return replace(places.sites, error_variance=errors), rows

    def _objective(self, places: Places, as_length: bool) -> PeriodObjective:
        own = self._rows(self.today)
        own = own[own >= 0]
        share, weights = self.share * bool(len(own)), self.targets.weights
        weights = np.append(
            (1 - share) * weights / weights.sum(), np.full(len(own), share / max(len(own), 1))
        )
        objective = self._model.objective(*self._pool(places), self.targets.targets, own, weights)
        objective = replace(objective, summary=self.summary)
        return objective if as_length else replace(objective, factor=1.0, power=1.0)

    def objective(self, places: Places) -> PeriodObjective:
        """Return the objective over indices into `places`."""
        return self._objective(places, self.criterion is self.lengths)

    def mean_length(self, places: Places, warn_as: str | None = None) -> float:
        """Return the expected interval length of one period's value."""
        return (
            self._objective(places, True).value(np.arange(len(places))) if len(places) else np.inf
        )

    def length_function(self, places: Places) -> Lengths | None:
        """Return the expected length of one period's interval at any targets."""
        return _PeriodLengths(self._model, *self._pool(places)) if len(places) else None


@dataclass(frozen=True, eq=False)
class _PeriodModel:
    """The anomalies' and the levels' covariances, with the factors on each."""

    extension: Extension
    kernel: Any
    history: Sites
    level_error: float
    level_scale: float
    level_spread: Any
    anomaly_spread: Any
    inflation: float
    z: float

    def objective(
        self, pool: Sites, rows: Indices, targets: Predictands, own: Indices, weights: Floats
    ) -> PeriodObjective:
        level, anomaly = (
            np.ones(len(targets)) if spread is None else spread.of(targets)
            for spread in (self.level_spread, self.anomaly_spread)
        )
        sites = replace(pool, error_variance=np.full(len(pool), self.level_error))
        return PeriodObjective(
            AnomalyCovariances(self.extension, pool, rows, targets, own),
            KernelCovariances(self.kernel, sites.joined(self.history), targets),
            history=len(pool) + np.arange(len(self.history)),
            learns=rows < 0,
            level_scale=self.level_scale * level,
            anomaly_scale=np.append(anomaly, np.full(len(own), self.inflation)),
            weights=weights,
            factor=2 * self.z,
            power=0.5,
        )


@dataclass(frozen=True, eq=False)
class _PeriodLengths:
    model: _PeriodModel
    pool: Sites
    rows: Indices

    def __call__(self, targets: Predictands) -> Floats:
        none = np.empty(0, dtype=np.intp)
        objective = self.model.objective(self.pool, self.rows, targets, none, np.ones(len(targets)))
        state = objective.start(np.arange(len(self.pool)))
        return objective.at_targets(state.anomalies.variance, state.levels.variance)
