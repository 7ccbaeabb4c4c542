"""What each site adds to the information of a large network, given its nearest neighbours.

With u the variance of a measurement given the neighbours', a site adds
``u_i u_j / (2u²) + a_ij / u`` about the covariance parameters, and ``e eᵀ / u`` about the trend,
where e is the part of its regressors that the neighbours do not predict. Summed in a random order
over earlier neighbours, these are the informations of Vecchia's (1988) likelihood.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from netdesign.arrays import Floats, Indices
from netdesign.errors import NumericalError
from netdesign.models.cores import side_by_side
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.locations import Sites

NEIGHBOURS = 20
_SITES_AT_ONCE = 256
_CHANGES_BETWEEN_TREES = 24
# Adding this many times a covariance frees the mean as REML does, and makes a power law proper.
_FREE_MEAN = 1e3


class Gains(NamedTuple):
    """What each of b sites adds; all zero where it is not `possible` to tell it from another."""

    parameters: Floats  #: (b, k, k)
    trend_root: Floats  #: ``e / √u``, (b, p)
    possible: np.ndarray


def shuffled_keys(points: Floats) -> np.ndarray:
    """Return a pseudo-random key for each point, the same in whatever network it stands."""
    keys = np.zeros(len(points), dtype=np.uint64)
    for bits in np.ascontiguousarray(points.T, dtype=np.float32).view(np.uint32):
        for _ in range(2):
            keys = (keys ^ (keys >> np.uint64(29)) ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    return keys


def with_free_mean(matrices: Floats) -> Floats:
    """Return covariance matrices, shape (..., n, n), of a field whose mean is unknown."""
    return matrices + _FREE_MEAN * np.abs(matrices).max(axis=(-2, -1), keepdims=True, initial=0.0)


def gains(
    kernel: Kernel, pool: Sites, sites: Indices, neighbours: Indices, free_mean: bool = True
) -> Gains:
    """Return what `sites` add to their `neighbours`, shape (b, j), where −1 stands for none."""
    runs = [slice(at, at + _SITES_AT_ONCE) for at in range(0, len(sites), _SITES_AT_ONCE)]
    parts = side_by_side(
        lambda run: _gains(kernel, pool, sites[run], neighbours[run], free_mean), runs
    )
    return Gains(*map(np.concatenate, zip(*parts, strict=True)))


def _gains(
    kernel: Kernel, pool: Sites, sites: Indices, neighbours: Indices, free_mean: bool
) -> Gains:
    absent = neighbours < 0
    rows = np.column_stack([np.where(absent, sites[:, None], neighbours), sites])
    count, size = rows.shape
    first, second = np.triu_indices(size)
    pair = np.empty((size, size), dtype=np.intp)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    points = pool.points[rows]
    offsets = (points.take(first, 1) - points.take(second, 1)).reshape(-1, points.shape[2])
    jet = kernel.between(np.zeros((1, points.shape[2])), offsets, 1)

    def square(values: Floats) -> Floats:
        return values.reshape(count, -1).take(pair, 1)

    matrix = square(jet.value)
    np.einsum("bii->bi", matrix)[...] += kernel.nugget + pool.error_variance[rows]
    floor = 1e-11 * np.abs(matrix).max(axis=(1, 2))
    matrix = with_free_mean(matrix) if free_mean else matrix
    which, column = np.nonzero(absent)
    matrix[which, column] = matrix[which, :, column] = 0.0
    matrix[which, column, column] = 1.0
    given = matrix[:, :-1, :-1]
    try:
        contrast = np.ones((count, size, 1))
        contrast[:, :-1] = -np.linalg.solve(given, matrix[:, :-1, -1:])
        mapped = np.empty((count, size, len(jet.first)))
        for i, slope in enumerate(jet.first):
            mapped[:, :, i : i + 1] = contrast if slope is None else square(slope) @ contrast
        residuals = mapped[:, :-1] * ~absent[:, :, None]
        added = residuals.swapaxes(1, 2) @ np.linalg.solve(given, residuals)
    except np.linalg.LinAlgError:
        raise NumericalError("Some sites are too close to tell apart without a nugget.") from None
    variance = (matrix[:, -1:] @ contrast)[:, 0, 0]
    possible = variance > floor
    variance = np.where(possible, variance, np.inf)[:, None, None]
    relative = contrast.swapaxes(1, 2) @ mapped / variance
    unexplained = contrast.swapaxes(1, 2) @ pool.trend[rows] / np.sqrt(variance)
    return Gains(
        relative.swapaxes(1, 2) * relative / 2 + added / variance, unexplained[:, 0], possible
    )


def network_information(
    kernel: Kernel, sites: Sites, neighbours: int = NEIGHBOURS
) -> tuple[Floats, Floats]:
    """Return the information about the covariance parameters, (k, k), and the trend, (p, p)."""
    sites = sites[np.argsort(shuffled_keys(sites.points), kind="stable")]
    rows, earlier = np.arange(len(sites)), _earlier_neighbours(sites.points, neighbours)
    # With a free mean the first site says nothing.
    found = gains(kernel, sites, rows[1:], earlier[1:])
    if not found.possible.all():
        raise NumericalError("Some sites are too close to tell apart without a nugget.")
    root = found.trend_root
    if not kernel.covariance.intrinsic:
        root = gains(replace(kernel, estimated=()), sites, rows, earlier, False).trend_root
    return found.parameters.sum(axis=0), root.T @ root


def _earlier_neighbours(points: Floats, count: int) -> Indices:
    table, start = np.full((len(points), count), -1), 1
    while start < len(points):
        stop = min(max(start * 5 // 4, 2 * count), len(points))
        rows = np.arange(start, stop)
        # At least four in five of these points are earlier, so twice as many nearly always do.
        near = KDTree(points[:stop]).query(points[rows], np.arange(1, 2 * count + 1))[1]
        table[rows] = _first_flagged(near, near < rows[:, None], count)
        start = stop
    return table


def _first_flagged(rows: Indices, flagged: np.ndarray, count: int) -> Indices:
    order = np.argsort(~flagged, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(flagged, rows, -1), order, 1)


class RunningInformation:
    """The information, `total`, of a network as sites of a pool come and go."""

    def __init__(self, kernel: Kernel, pool: Sites, members: Indices, total: Floats) -> None:
        self._kernel, self._pool, self.total = kernel, pool, total
        self._inside = np.zeros(len(pool) + 1, dtype=bool)
        self._inside[members] = True
        self._plant()

    def _plant(self) -> None:
        members = np.flatnonzero(self._inside)
        self._tree = KDTree(self._pool.points[members], balanced_tree=False)
        self._planted = np.append(members, -1)
        self._came: set[int] = set()
        self._went: set[int] = set()

    def gains(self, sites: Indices) -> Gains:
        """Return what each site adds to the nearest other members."""
        points = self._pool.points
        ranks = np.arange(1, NEIGHBOURS + len(self._went) + 2)
        distance, near = self._tree.query(points[sites], ranks)
        came = np.array(sorted(self._came), dtype=np.intp)
        distance = np.hstack([distance, cdist(points[sites], points[came])])
        near = np.hstack([self._planted[near], np.tile(came, (len(sites), 1))])
        near = np.take_along_axis(near, np.argsort(distance, axis=1, kind="stable"), 1)
        others = _first_flagged(near, self._inside[near] & (near != sites[:, None]), NEIGHBOURS)
        return gains(self._kernel, self._pool, sites, others)

    def toggle(self, site: int) -> None:
        """Add a site that is out, or remove one that is in."""
        leaving = self._inside[site]
        self.total = self.total + (1 - 2 * leaving) * self.gains(np.array([site])).parameters[0]
        self._inside[site] = not leaving
        undone, done = (self._came, self._went) if leaving else (self._went, self._came)
        undone.remove(site) if site in undone else done.add(site)
        if len(self._came) + len(self._went) > _CHANGES_BETWEEN_TREES:
            self._plant()
