"""Where measurements are made, and what is predicted."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.models.covariances.base import Jet
from netdesign.models.covariances.kernel import NUGGET, Kernel


@dataclass(frozen=True, eq=False)
class Sites:
    """Places of measurement.

    Parameters
    ----------
    points : ndarray, shape (n, d)
        Coordinates in which Euclidean distance is the model's distance.
    trend : ndarray, shape (n, p)
        Regressors of the mean; the first is the intercept.
    error_variance : ndarray, shape (n,)
        Known variance of each measurement's error, beyond the nugget.
    """

    points: Floats
    trend: Floats
    error_variance: Floats

    @classmethod
    def at(cls, points: Any, trend: Any = None, error_variance: Any = 0.0) -> Sites:
        """Build sites, by default with a constant mean and no known error."""
        points = np.asarray(points, dtype=float)
        trend = np.ones((len(points), 1)) if trend is None else np.asarray(trend, dtype=float)
        return cls(points, trend, np.zeros(len(points)) + error_variance)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Sites:
        return Sites(self.points[rows], self.trend[rows], self.error_variance[rows])

    def joined(self, other: Sites) -> Sites:
        """Return these sites followed by `other`."""
        return Sites(
            np.vstack([self.points, other.points]),
            np.vstack([self.trend, other.trend]),
            np.append(self.error_variance, other.error_variance),
        )


@dataclass(frozen=True, eq=False)
class Predictands:
    """Quantities to predict: the field at points, or its averages over blocks of points.

    Parameters
    ----------
    points : ndarray, shape (q, d)
        Coordinates, as for `Sites`.
    trend : ndarray, shape (m, p)
        Regressors of each target, averaged for a block.
    measurement : bool
        Whether a target is a new measurement, with the nugget, rather than the signal.
    edges : ndarray, shape (m + 1,), optional
        Target j averages ``points[edges[j]:edges[j + 1]]``. Without it, each point is a target.
    """

    points: Floats
    trend: Floats
    measurement: bool = False
    edges: Indices | None = None

    @classmethod
    def at(cls, points: Any, trend: Any = None, *, measurement: bool = False) -> Predictands:
        """Build point targets, by default with a constant mean."""
        sites = Sites.at(points, trend)
        return cls(sites.points, sites.trend, measurement)

    def averaged(self, sizes: Sequence[int]) -> Predictands:
        """Group consecutive point targets into blocks; the nugget averages out of a block."""
        edges = np.append(0, np.cumsum(sizes))
        trend = np.add.reduceat(self.trend, edges[:-1]) / np.diff(edges)[:, None]
        return Predictands(self.points, trend, False, edges)

    def __len__(self) -> int:
        return len(self.trend)

    def __getitem__(self, rows: Indices) -> Predictands:
        if self.edges is None:
            return replace(self, points=self.points[rows], trend=self.trend[rows])
        blocks = [self.points[self.edges[row] : self.edges[row + 1]] for row in rows]
        edges = np.cumsum([0, *map(len, blocks)])
        return Predictands(np.vstack(blocks), self.trend[rows], False, edges)

    def chunks(self, size: int) -> Iterator[tuple[slice, Predictands]]:
        """Yield runs of targets, each of about `size` points."""
        step = max(1, size * len(self) // max(len(self.points), 1))
        for start in range(0, len(self), step):
            rows = slice(start, start + step)
            if self.edges is None:
                yield rows, replace(self, points=self.points[rows], trend=self.trend[rows])
            else:
                edges = self.edges[start : start + step + 1]
                points = self.points[edges[0] : edges[-1]]
                yield rows, Predictands(points, self.trend[rows], False, edges - edges[0])

    def covariance(
        self,
        kernel: Kernel,
        points: Floats,
        order: int = 0,
        names: Sequence[str] | None = None,
        precision: Any = np.float64,
    ) -> Jet:
        """Return the covariances, shape (n, m), of the signal at `points` with the targets."""
        jet = kernel.between(points, self.points, order, names, precision)
        if self.edges is None:
            return jet
        starts, sizes = self.edges[:-1], np.diff(self.edges)
        return _merge([jet], lambda parts: np.add.reduceat(parts[0], starts, axis=1) / sizes)

    def variance(self, kernel: Kernel, order: int = 0) -> Jet:
        """Return each target's own variance; entries broadcast to shape (m,)."""
        if self.edges is not None:
            blocks = (self.points[start:stop] for start, stop in pairwise(self.edges))
            means = [_merge([kernel.between(block, block, order)], np.mean) for block in blocks]
            return _merge(means, np.array)
        jet = kernel.diagonal(self.points, order)
        if not self.measurement:
            return jet
        first = list(jet.first)
        if order and NUGGET in kernel.estimated:
            first[kernel.estimated.index(NUGGET)] = np.ones(1)
        return Jet(jet.value + kernel.nugget, first, jet.second)


def _merge(jets: Sequence[Jet], reduce: Callable[[Any], Any]) -> Jet:
    """Apply `reduce` to the matching entries of several jets."""

    def merged(parts: Sequence[Any]) -> Any:
        return None if parts[0] is None else reduce(parts)

    first = [merged(parts) for parts in zip(*(jet.first for jet in jets), strict=True)]
    second = [
        [merged(parts) for parts in zip(*rows, strict=True)]
        for rows in zip(*(jet.second for jet in jets), strict=True)
    ]
    return Jet(merged([jet.value for jet in jets]), first, second)
