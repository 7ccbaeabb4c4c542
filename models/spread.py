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
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtrit

from netdesign.arrays import Floats, Indices
from netdesign.models.locations import Predictands
from netdesign.models.neighbours.ordering import patches
from netdesign.models.prediction.distributions import student_log_density

SPREADS = ("constant", "local", "auto")
#: The log-likelihood that ``auto`` asks of heavy tails, and again of a varying variance.
CLEAR_GAIN = 3.0

_BANDWIDTHS = (0.03, 0.05, 0.08, 0.125, 0.2, 0.32, 0.5)  # shares of the median distance
_PULLS = (1.0, 2.5, 6.0)
_DEGREES = (3.0, 4.0, 6.0, 10.0, 30.0, np.inf)
_ROUNDS = 8
_PATCH_SIZE, _NEIGHBOURS = 250, 48
_NEAR_BANDWIDTHS: tuple[float, ...] = (
    0.15,
    0.25,
    0.4,
    0.7,
    1.5,
)  # shares of the median distance to the last of those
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
    at_stations : ndarray, shape (n,)
        q at each station, from the others.
    """

    bandwidth: float
    pull: float
    degrees: float
    gain: float
    at_stations: Floats = field(repr=False)
    _sources: _Sources = field(repr=False)
    _squares: Floats = field(repr=False)  # u z² at the sources

    def at(self, points: Floats, without: Any = None) -> Floats:
        """Return q at points (m, d), given as the stations were: by ``Field.frame.to_space``.

        `without`, shape (m, k), lists stations to leave out at each point.

        Parameters
        ----------
        points
            Shape (m, d).
        without
            Stations to leave out at each point.
        """
        overall = self._squares.mean()
        result = np.full(len(points), overall)
        if np.isinf(self.bandwidth):
            return result
        size = _WEIGHTS_AT_ONCE // self._sources.width
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            nearby = self._sources.near(points[part], None if without is None else without[part])
            weights = nearby.weights(self.bandwidth)
            result[part] = (weights @ self._squares + self.pull * overall) / (
                weights.sum(axis=1) + self.pull
            )
        return result

    def of(self, targets: Predictands) -> Floats:
        """Return q at each target; a block has the mean over its points.

        Parameters
        ----------
        targets
            The places to predict at.
        """
        factors = self.at(targets.points)
        if targets.edges is None:
            return factors
        return np.add.reduceat(factors, targets.edges[:-1]) / np.diff(targets.edges)

    def tail_factor(self, level: float) -> float:
        """Return how much longer than a normal interval Student's is, at this level.

        Parameters
        ----------
        level
            The coverage of the intervals.
        """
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

    Above 2,000 stations only the nearest 48 have a weight, and the bandwidth, m and ν are chosen
    in eight neighbourhoods of 250.
    """
    rows = np.flatnonzero(np.isfinite(errors))
    squares = np.maximum(errors[rows, None] ** 2, _LEAST_SQUARE)
    large, tried = len(rows) > 8 * _PATCH_SIZE, patches(points[rows], _PATCH_SIZE)
    sources = _Sources(points, rows, large)
    nearby = trials = sources.among_themselves()
    if large:
        trials = _Sources(points, rows[tried], large).among_themselves()
        apart, shares = trials.squared_distances[:, -1], _NEAR_BANDWIDTHS
    else:
        apart, shares = trials.squared_distances[:: 1 + len(rows) // 500], _BANDWIDTHS
    apart = apart[(apart > 0) & np.isfinite(apart)]
    typical = float(np.median(apart)) ** 0.5 if len(apart) else 1.0

    def best(bandwidths: Iterable[float], pulls: Iterable[float]) -> Spread:
        options = np.transpose(list(itertools.product(pulls, _DEGREES)))
        found = (_solve(trials, squares[tried], each, *options) for each in bandwidths)
        solved = max(found, key=lambda each: each.gain)
        if large:
            options = np.array([[solved.pull], [solved.degrees]])
            solved = _solve(nearby, squares, solved.bandwidth, *options)
        spread = Spread(*solved[:4], np.empty(len(points)), sources, solved.damped)
        unknown = np.flatnonzero(~np.isfinite(errors))
        spread.at_stations[rows], spread.at_stations[unknown] = (
            solved.factors,
            spread.at(points[unknown]),
        )
        return spread

    return SpreadEvidence(
        best([share * typical for share in shares], _PULLS), best([np.inf], [1.0])
    )


class _Solved(NamedTuple):
    bandwidth: float
    pull: float
    degrees: float
    gain: float
    factors: Floats
    damped: Floats


def _solve(
    nearby: _Nearby, squares: Floats, bandwidth: float, pulls: Floats, degrees: Floats
) -> _Solved:
    """Solve for q at the stations with each pair of m and ν, and return the likeliest."""
    weights = None if np.isinf(bandwidth) else nearby.weights(bandwidth)
    total = len(squares) - 1 if weights is None else weights.sum(axis=1)[:, None]
    factors = np.ones((1, len(pulls)))
    for _ in range(_ROUNDS):
        damped = squares * (1 + 1 / degrees) / (1 + squares / factors / degrees)
        sums = damped.sum(axis=0) - damped if weights is None else weights @ damped
        factors = (sums + pulls * damped.mean(axis=0)) / (total + pulls)
    scores = [
        np.sum(student_log_density(np.sqrt(squares[:, 0] / q), nu) - np.log(q) / 2)
        for q, nu in zip(factors.T, degrees, strict=True)
    ]
    i = int(np.argmax(scores))
    gain = float(scores[i] - student_log_density(np.sqrt(squares), np.inf).sum())
    return _Solved(bandwidth, float(pulls[i]), float(degrees[i]), gain, factors[:, i], damped[:, i])


class _Nearby(NamedTuple):
    """Squared distances from m points to all the `sources`, or to those in `columns`."""

    squared_distances: Floats
    columns: Indices | None
    sources: int

    def weights(self, bandwidth: float) -> Any:
        # The floor keeps subnormal numbers, which are slow, out of the products.
        weights = np.exp(np.maximum(self.squared_distances * (-0.5 / bandwidth**2), -60.0))
        if self.columns is None:
            return weights
        starts = np.arange(len(weights) + 1) * weights.shape[1]
        parts = weights.ravel(), self.columns.ravel(), starts
        return sparse.csr_array(parts, (len(weights), self.sources))


class _Sources:
    """The stations, `rows` of those given, whose errors are known."""

    def __init__(self, points: Floats, rows: Indices, large: bool) -> None:
        self._points, self._rows = points[rows], rows
        self._tree = KDTree(self._points) if large else None
        self.width = _NEIGHBOURS if large else len(rows)

    def near(self, points: Floats, without: Indices | None) -> _Nearby:
        if self._tree is None:
            squared, columns = cdist(points, self._points, "sqeuclidean"), None
        else:
            distances, columns = self._tree.query(points, k=_NEIGHBOURS)
            squared = distances**2
        for station in () if without is None else without.T:
            squared[
                station[:, None] == (self._rows if columns is None else self._rows[columns])
            ] = np.inf
        return _Nearby(squared, columns, len(self._rows))

    def among_themselves(self) -> _Nearby:
        return self.near(self._points, self._rows[:, None])
