"""A variance that changes over the region, estimated from leave-one-out errors.

Let z be the standardised errors of a fit with one spread, and ``K_i(s)`` Gaussian weights. An
error at s is taken to be ``√q(s)`` times Student's t with ν degrees of freedom, where

    q(s) = (Σ K_i u_i z_i² + m·g) / (Σ K_i + m),    u_i = (ν + 1) / (ν + z_i²/q_i)

and g is the mean of ``u z²``. The weights u keep one wild station from widening all around it, and
m pulls q towards g where stations are few. The bandwidth, m and ν are those under which each z is
likeliest with its own station left out of q.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtri, stdtrit

from netdesign.arrays import Floats
from netdesign.models.locations import Predictands
from netdesign.models.prediction.distributions import student_log_density

SPREADS = ("constant", "local", "auto")
#: The log-likelihood that ``auto`` asks of heavy tails, and again of a varying variance.
CLEAR_GAIN = 3.0

_BANDWIDTHS = (0.03, 0.05, 0.08, 0.125, 0.2, 0.32, 0.5)  # shares of the median distance
_PULLS = (1.0, 2.5, 6.0)
_DEGREES = (3.0, 4.0, 6.0, 10.0, 30.0, np.inf)
_ROUNDS = 8
_MOST_STATIONS = 2500
_WEIGHTS_AT_ONCE = 250_000
# Keeps q above zero where many stations are predicted exactly.
_LEAST_SQUARE = 1e-6


@dataclass(frozen=True, eq=False)
class Spread:
    """A factor q(s) on the variance of prediction errors, with Student's t tails.

    Attributes
    ----------
    bandwidth : float
        The standard deviation of the Gaussian weights, in the coordinates' unit; inf if q is the
        same everywhere.
    pull : float
        m, the weight of the region's mean, in stations.
    degrees : float
        ν; inf for normal tails.
    gain : float
        The log-likelihood of the leave-one-out errors, less that with one spread.
    """

    bandwidth: float
    pull: float
    degrees: float
    gain: float
    points: Floats = field(repr=False)
    squares: Floats = field(repr=False)  #: u z² at `points`
    rows: Any = field(repr=False)  #: the stations, among those given, that `points` are

    def at(self, points: Floats, without: Any = None) -> Floats:
        """Return q at points (m, d), given as the stations were: by ``Field.frame.to_space``.

        `without`, shape (m, k), lists stations to leave out at each point.
        """
        overall, result = self.squares.mean(), np.empty(len(points))
        size = max(1, _WEIGHTS_AT_ONCE // len(self.points))
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            weights = _weights(cdist(points[part], self.points, "sqeuclidean"), self.bandwidth)
            for station in () if without is None else without[part].T:
                weights[station[:, None] == self.rows] = 0.0
            result[part] = (weights @ self.squares + self.pull * overall) / (
                weights.sum(axis=1) + self.pull
            )
        return result

    def at_stations(self, points: Floats) -> Floats:
        """Return q at all the stations that were given, each from the others."""
        return self.at(points, np.arange(len(points))[:, None])

    def of(self, targets: Predictands) -> Floats:
        """Return q at each target; a block has the mean over its points."""
        factors = self.at(targets.points)
        if targets.edges is None:
            return factors
        return np.add.reduceat(factors, targets.edges[:-1]) / np.diff(targets.edges)

    def tail_factor(self, level: float) -> float:
        """Return how much longer than a normal interval Student's is, at this level."""
        return float(stdtrit(self.degrees, (1 + level) / 2) / ndtri((1 + level) / 2))


@dataclass(frozen=True)
class IntervalSpread:
    """A spread as it acts on intervals of one level."""

    spread: Spread
    level: float

    def __call__(self, targets: Predictands) -> Floats:
        """Return the squares of the factors by which the targets' intervals grow."""
        return self.spread.of(targets) * self.spread.tail_factor(self.level) ** 2


class SpreadEvidence(NamedTuple):
    """The best spread that varies over the region, and the best that has only heavy tails."""

    local: Spread
    even: Spread

    def chosen(self, asked: str) -> Spread | None:
        """Return the spread for one of `SPREADS`; None stands for the fit's own."""
        if asked != "auto":
            return self.local if asked == "local" else None
        price = CLEAR_GAIN * (1 + np.isfinite(self.local.degrees))
        options = [
            (0.0, None),
            (self.even.gain - CLEAR_GAIN, self.even),
            (self.local.gain - price, self.local),
        ]
        return max(options, key=lambda option: option[0])[1]


def estimate_spread(points: Floats, errors: Floats) -> SpreadEvidence:
    """Estimate spreads from stations (n, d) and their standardised errors (n,), NaN if unknown.

    Of more than 2,500 stations, that many are used, spaced evenly through the order of x.
    """
    rows = np.flatnonzero(np.isfinite(errors))
    rows = rows[np.lexsort(points[rows].T[::-1])]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_STATIONS).round().astype(int))]
    points, squares = points[rows], np.maximum(errors[rows, None] ** 2, _LEAST_SQUARE)
    apart = pdist(points[:: 1 + len(rows) // 500])
    typical = float(np.median(apart[apart > 0])) if apart.any() else 1.0
    separations = cdist(points, points, "sqeuclidean")
    pulls, degrees = np.transpose(list(itertools.product(_PULLS, _DEGREES)))
    plain = student_log_density(np.sqrt(squares), np.inf).sum()

    def best(bandwidth: float) -> Spread:
        weights = _weights(separations, bandwidth)
        np.fill_diagonal(weights, 0.0)
        total, factors = weights.sum(axis=1, keepdims=True) + pulls, np.ones((1, len(pulls)))
        for _ in range(_ROUNDS):
            damped = squares * (1 + 1 / degrees) / (1 + squares / factors / degrees)
            factors = (weights @ damped + pulls * damped.mean(axis=0)) / total
        scores = [
            np.sum(student_log_density(np.sqrt(squares[:, 0] / q), nu) - np.log(q) / 2)
            for q, nu in zip(factors.T, degrees, strict=True)
        ]
        i = int(np.argmax(scores))
        gain = float(scores[i] - plain)
        return Spread(
            bandwidth, float(pulls[i]), float(degrees[i]), gain, points, damped[:, i], rows
        )

    local = max((best(share * typical) for share in _BANDWIDTHS), key=lambda each: each.gain)
    return SpreadEvidence(local, best(np.inf))


def _weights(squared_distances: Floats, bandwidth: float) -> Floats:
    # The floor keeps subnormal numbers, which are slow, out of the products.
    return np.exp(np.maximum(squared_distances * (-0.5 / bandwidth**2), -60.0))
