"""The criterion for planning from records: how well one period's value is known.

A period's value is a place's long-run level plus that period's anomaly. A closed station's level
stays known from its history, while a new site learns the level where it stands.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from netdesign.arrays import Floats, Indices, Mask
from netdesign.errors import NumericalError
from netdesign.models.criteria.conditional import Conditional, Covariances


@dataclass(frozen=True, eq=False)
class PeriodObjective:
    """``Σ weight · factor · variance^power`` over m targets and then k stations' own records.

    Parameters
    ----------
    anomalies : Covariances
        Of one period, with all m + k targets.
    levels : Covariances
        Of the long-run levels, with the first m; its pool ends with every station's history.
    history : ndarray of int
        Those last sites, which are in every design.
    learns : ndarray of bool
        Which sites of the pool add to that history.
    level_scale : ndarray, shape (m,)
        Multiplies the levels' variance, for uncertain parameters and local spread.
    anomaly_scale : ndarray, shape (m + k,)
        Multiplies the anomalies' variance, for local spread and what unseen periods showed.
    weights : ndarray, shape (m + k,)
    factor, power : float
        ``2z`` and ½ for an interval's length; 1 and 1 for a variance.
    summary : {"mean", "max"}
        "max" takes the worst target and the worst station, each with its group's weight.
    """

    anomalies: Covariances
    levels: Covariances
    history: Indices
    learns: Mask
    level_scale: Floats
    anomaly_scale: Floats
    weights: Floats
    factor: float
    power: float
    summary: str = "mean"

    def at_targets(self, anomaly: Floats, level: Floats) -> Floats:
        """Return the criterion at every target from variances (..., m + k) and (..., m)."""
        count = len(self.level_scale)
        variance = anomaly * self.anomaly_scale
        variance[..., :count] += self.level_scale * level
        # What rounding leaves at a station that stays would show in the square root.
        variance[variance < 1e-9 * np.abs(self.anomalies.target_variance)] = 0.0
        return self.factor * (np.sqrt(variance) if self.power == 0.5 else variance**self.power)

    def summarise(self, anomaly: Floats, level: Floats) -> Floats:
        """Reduce `at_targets` along the last axis."""
        values, count = self.at_targets(anomaly, level), len(self.level_scale)
        if self.summary == "mean":
            return values @ self.weights
        groups = (slice(count), slice(count, None))
        return sum(
            values[..., rows].max(axis=-1, initial=0.0) * self.weights[rows].sum()
            for rows in groups
        )  # type: ignore[return-value]

    def value(self, sites: Indices) -> float:
        """Score a design afresh."""
        try:
            return self.start(sites).value
        except NumericalError:
            return np.inf

    def start(self, sites: Indices) -> PeriodState:
        """Return a search state that holds `sites`."""
        return PeriodState(self, np.asarray(sites, dtype=np.intp))

    def effort(self, size: int) -> tuple[float, float]:
        """Estimate the seconds for one score in a batch, and for one change of the design."""
        products = size * (len(self.weights) + size) * (3 if self.learns.any() else 1)
        score = 3e-6 + 5e-11 * products + 2e-8 * len(self.weights)
        return score, 3e-4 + 1e-9 * products + 2 * score


class PeriodState:
    """A design under search, for a `PeriodObjective`."""

    def __init__(self, objective: PeriodObjective, sites: Indices) -> None:
        self._objective, self._learns = objective, objective.learns
        self.anomalies = Conditional(objective.anomalies, sites)
        known = np.append(objective.history, sites[self._learns[sites]])
        self.levels = Conditional(objective.levels, known)

    @property
    def value(self) -> float:
        """The score of the present design."""
        return float(self._objective.summarise(self.anomalies.variance, self.levels.variance))

    def _scores(self, sites: Indices, changed: Any) -> Floats:
        sites, level = np.asarray(sites, dtype=np.intp), self.levels.variance
        if not len(sites):
            return np.empty(0)
        if (learns := self._learns[sites]).any():
            level = np.tile(level, (len(sites), 1))
            level[learns] = changed(self.levels, sites[learns])
        return self._objective.summarise(changed(self.anomalies, sites), level)

    def scores_if_added(self, sites: Indices) -> Floats:
        """Score the design with each of `sites` added in turn."""
        return self._scores(sites, Conditional.if_added)

    def scores_if_removed(self, sites: Indices) -> Floats:
        """Score the design with each of `sites` removed in turn."""
        return self._scores(sites, Conditional.if_removed)

    def add(self, site: int) -> None:
        """Put a site into the design."""
        self.anomalies.add(site)
        if self._learns[site]:
            self.levels.add(site)

    def remove(self, site: int) -> None:
        """Take a site out of the design."""
        self.anomalies.remove(site)
        if self._learns[site]:
            self.levels.remove(site)
