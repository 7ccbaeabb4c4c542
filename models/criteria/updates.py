"""Exact updates of a kriging system as sites come and go.

For a site x and a target t, let u be the kriging variance of a measurement at x from the other
sites, ``β = λ_x(t)`` its weight once it is in, and ``d_i = u·β_i``. With σ = +1 for adding x and
−1 for removing it,

    s'   = s − σ β² u
    s'_i = s_i − σ β (2 d_i + β u_i)
    I'   = I + σ [u_i u_j / (2u²) + a_ij(x, x) / u]
    a'_ij(t) = a_ij(t) + σ [d_i d_j / u − 2β a_(ij)(x, t)] + β² a_ij(x, x)

When the overall scale is estimated, it is taken as one direction in parameter space. Along it
``r = 0`` and ``s_i = s``, so it costs nothing; only the other, *active*, directions are stored.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from netdesign.arrays import Floats, Indices
from netdesign.errors import NumericalError
from netdesign.models.covariances.kernel import NUGGET
from netdesign.models.criteria.base import Setting
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands

_SPARE_ROWS = 8
# A site that is known this well already would bring the system near to singular.
_LEAST_VARIANCE = 1e-9


class Change(NamedTuple):
    """The target-free part of adding or removing each of b sites; n sites, k active directions."""

    sign: int
    sites: Indices  #: pool indices when adding, rows of the system when removing
    possible: Any  #: (b,), False where the system would become singular
    weights: Floats  #: (b, p + n): multipliers and λ(x); when removing, their negatives, 1 at x
    variance: Floats  #: u, (b,)
    variance_slopes: Floats  #: u_i, (b, k)
    residuals: Floats  #: r_i(x), (b, k, n)
    weight_slopes: Floats  #: λ_i(x), (b, k, n)
    added_error: Floats  #: a_ij(x, x), (b, k, k)

    def cast(self, precision: Any) -> Change:
        """Return the change with its numbers in this precision."""
        return Change(*self[:3], *(array.astype(precision, copy=False) for array in self[3:]))

    def take(self, rows: Indices) -> Change:
        """Return the change for some of its sites."""
        return Change._make([self.sign, *(array[rows] for array in self[1:])])


class UpdatedSystem:
    """A design's kriging quantities at all targets, kept current by rank-one updates.

    Attributes
    ----------
    basis : ndarray, shape (parameters, directions)
        The directions in parameter space: the active ones, then the overall scale if free.
    wear : float
        A measure of the rounding error gathered since the factorisation.
    """

    def __init__(self, setting: Setting, members: list[int]) -> None:
        self.setting, self.members, self.wear = setting, list(members), 0.0
        kernel, targets = setting.kernel, setting.targets
        system = KrigingSystem(kernel, setting.pool[self.members])
        if system.jitter:
            raise NumericalError("Some sites are too close to tell apart without a nugget.")
        self._choose_directions()
        active = [kernel.estimated.index(name) for name in self.active]
        kriged = system.sensitivity(targets, setting.own_variance)
        self._own = kernel.diagonal(setting.pool.points, 1, self._spatial)
        p = self._terms = targets.trend.shape[1]
        n, m, k, spatial = len(members), len(targets), len(active), len(self._spatial)
        self.capacity = rows = n + max(_SPARE_ROWS, n // (16 if n > 1000 else 8) * (n > 150))

        self._inverse = np.zeros((p + rows, p + rows))
        self._inverse[: p + n, : p + n] = np.block(
            [
                [-system.trend_covariance, system.trend_weights.T],
                [system.trend_weights, system.precision],
            ]
        )
        self._cross = np.empty((p + rows, m))
        self._cross[:p], self._cross[p : p + n] = targets.trend.T, kriged.cross.value
        self._slopes = np.empty((spatial, rows, rows))
        self._cross_slopes = np.empty((spatial, rows, m))
        cross_slopes = dict(zip(kernel.structural, kriged.cross.first, strict=True))
        if (scale_name := kernel.scale_name) in self._spatial:
            cross_slopes[scale_name] = kriged.cross.value / kernel.values[scale_name]
        for i, index in enumerate(active[:spatial]):
            self._slopes[i, :n, :n] = system.slopes[index]
            self._cross_slopes[i, :n] = cross_slopes[self._spatial[i]]
        self._weights = np.empty((rows, m))
        self._weights[:n] = kriged.weights
        residuals = kriged.residuals[active]
        self._residuals = np.empty((rows, k, m))
        self._residuals[:n] = residuals.swapaxes(0, 1)

        self.variance = kriged.variance
        self.variance_slopes = kriged.variance_slopes[active]
        whitened = system.whitener @ residuals
        self.added_error = np.einsum("inm,jnm->ijm", whitened, whitened)
        self.information = self.basis.T @ system.information @ self.basis

    def grow(self, setting: Setting) -> bool:
        """Take a longer pool; False if its errors change the directions, which needs a restart."""
        self.setting = setting
        self._own = setting.kernel.diagonal(setting.pool.points, 1, self._spatial)
        return self.scale_free == setting.kernel.scales_freely(setting.pool.error_variance)

    def _choose_directions(self) -> None:
        kernel = self.setting.kernel
        names = kernel.estimated
        self.scale_free = kernel.scales_freely(self.setting.pool.error_variance)
        skipped = (NUGGET, kernel.scale_name) if self.scale_free else (NUGGET,)
        self._spatial = [name for name in names if name not in skipped]
        self.active = self._spatial + [NUGGET] * (NUGGET in names)
        columns = [[float(name == each) for name in names] for each in self.active]
        if self.scale_free:
            columns.append([kernel.values[name] * (name in skipped) for name in names])
        self.basis = np.reshape(columns, (len(names), len(names))).T

    def adding(self, sites: Indices) -> Change:
        """Describe the addition of each of these pool sites."""
        kernel, pool = self.setting.kernel, self.setting.pool
        p, n, spatial = self._terms, len(self.members), len(self._spatial)
        jet = kernel.between(pool.points[sites], pool.points[self.members], 1, self._spatial)
        cross = np.hstack([pool.trend[sites], jet.value])
        bordered = cross @ self._inverse[: p + n, : p + n]
        weights = bordered[:, p:]
        variance = self._own_at(self._own.value, sites) + kernel.nugget + pool.error_variance[sites]
        variance -= np.einsum("bn,bn->b", bordered, cross)
        possible = variance > _LEAST_VARIANCE * self.setting.typical_variance
        residuals = np.empty((len(sites), len(self.active), n))
        slopes = np.ones((len(sites), len(self.active)))
        for i, slope in enumerate(jet.first):
            residuals[:, i] = slope - weights @ self._slopes[i, :n, :n]
            slopes[:, i] = self._own_at(self._own.first[i], sites) - np.einsum(
                "bn,bn->b", weights, slope
            )
        residuals[:, spatial:] = -weights[:, None]
        slopes -= np.einsum("bkn,bn->bk", residuals, weights)
        weight_slopes = self._times_precision(residuals)
        added = residuals @ weight_slopes.swapaxes(1, 2)
        variance = np.where(possible, variance, self.setting.typical_variance)
        return Change(
            1, sites, possible, bordered, variance, slopes, residuals, weight_slopes, added
        )

    def _own_at(self, values: Floats, sites: Indices) -> Floats:
        return values if len(values) == 1 else values[sites]

    def removing(self, sites: Indices) -> Change:
        """Describe the removal of each of these members, given as pool indices."""
        p, n, spatial = self._terms, len(self.members), len(self._spatial)
        row_of = {site: row for row, site in enumerate(self.members)}
        rows = np.array([row_of[site] for site in sites.tolist()], dtype=np.intp)
        pivot = self._inverse[p + rows, p + rows]
        possible = (pivot * self.setting.typical_variance > 1e-9) & (n > p)
        variance = np.where(possible, 1 / np.where(possible, pivot, 1.0), 1.0)
        bordered = self._inverse[p + rows, : p + n] * variance[:, None]
        contrast = bordered[:, p:]
        residuals = np.empty((len(sites), len(self.active), n))
        for i in range(spatial):
            residuals[:, i] = contrast @ self._slopes[i, :n, :n]
        residuals[:, spatial:] = contrast[:, None]
        slopes = np.einsum("bkn,bn->bk", residuals, contrast)
        weight_slopes = self._times_precision(residuals)
        weight_slopes -= (slopes / variance[:, None])[:, :, None] * contrast[:, None]
        added = residuals @ weight_slopes.swapaxes(1, 2)
        return Change(
            -1, rows, possible, bordered, variance, slopes, residuals, weight_slopes, added
        )

    def _times_precision(self, stack: Floats) -> Floats:
        p, n = self._terms, len(self.members)
        return (stack.reshape(-1, n) @ self._inverse[p : p + n, p : p + n]).reshape(stack.shape)

    def information_after(self, change: Change) -> Floats:
        """Return each changed design's information, shape (b, directions, directions)."""
        relative = change.variance_slopes / change.variance[:, None]
        k = relative.shape[1]
        if self.scale_free:
            relative = np.hstack([relative, np.ones((len(relative), 1))])
        gain = relative[:, :, None] * relative[:, None, :] / 2
        gain[:, :k, :k] += change.added_error / change.variance[:, None, None]
        return self.information + change.sign * gain

    def effects(self, change: Change, columns: slice, targets: Predictands, out: Floats) -> Floats:
        """Return β (b, m) at the targets in `columns`, and write d_i into `out` (k, b, m).

        The work is done in the precision of `out`, to which `change` must have been cast.
        """
        p, n, precision = self._terms, len(self.members), out.dtype
        weights = change.weights[:, p:]

        def block(array: Floats) -> Floats:
            return array[..., columns].astype(precision, copy=False)

        if change.sign < 0:
            np.matmul(weights, block(self._residuals[:n]).swapaxes(0, 1), out=out)
            return block(self._weights)[change.sites]
        points = self.setting.pool.points[change.sites]
        jet = targets.covariance(self.setting.kernel, points, 1, self._spatial, precision)
        beta = jet.value.astype(precision, copy=False)
        beta -= change.weights @ block(self._cross[: p + n])
        beta *= 1 / change.variance[:, None]
        negated = -change.residuals.swapaxes(0, 1).reshape(-1, n)
        np.matmul(negated, block(self._weights[:n]), out=out.reshape(-1, len(targets)))
        for i, shift in enumerate(out):
            shift -= change.variance_slopes[:, i, None] * beta
        for i, slope in enumerate(jet.first):
            out[i] += slope
            out[i] -= weights @ block(self._cross_slopes[i, :n])
        return beta

    def shared_error(self, coefficients: Floats, columns: slice) -> Floats:
        """Return ``Σ_j coefficients_jᵀ r_j(t)``, (b, m), for coefficients of shape (b, n·k)."""
        flat = self._residuals[: len(self.members)].reshape(-1, len(self.variance))
        return coefficients @ flat[:, columns].astype(coefficients.dtype, copy=False)

    def apply(self, change: Change) -> None:
        """Carry out a change of one site."""
        p, n, k, m = self._terms, len(self.members), len(self.active), len(self.variance)
        sign, u, bordered = change.sign, change.variance[0], change.weights[0]
        shifts = np.empty((k, 1, m))
        beta = self.effects(change, slice(None), self.setting.targets, shifts)[0]
        d, slopes = shifts[:, 0], change.variance_slopes[0][:, None]
        shared = (change.weight_slopes[0] @ self._residuals[:n].reshape(n, k * m)).reshape(k, k, m)
        self.information = self.information_after(change)[0]
        self.variance = self.variance - sign * u * beta**2
        self.variance_slopes -= sign * beta * (2 * d + beta * slopes)
        self.added_error += sign * (d[:, None] * d / u - beta * (shared + shared.swapaxes(0, 1)))
        self.added_error += change.added_error[0][:, :, None] * beta**2
        self._inverse[: p + n, : p + n] += np.outer(sign * bordered / u, bordered)
        _add_outer(self._weights[:n], -bordered[p:], beta)
        _add_outer(self._residuals[:n].reshape(-1, m), -sign * change.residuals[0].T.ravel(), beta)
        self.wear += (
            1 + np.square(bordered[p:]).sum() ** 2 + 1e-4 * self.setting.typical_variance / u
        )
        if sign > 0:
            self._append(int(change.sites[0]), bordered, u, beta)
        else:
            self._discard(int(change.sites[0]))

    def _append(self, site: int, bordered: Floats, variance: float, beta: Floats) -> None:
        kernel, points = self.setting.kernel, self.setting.pool.points
        p, n = self._terms, len(self.members)
        self.members.append(site)
        self._inverse[p + n, : p + n] = self._inverse[: p + n, p + n] = -bordered / variance
        self._inverse[p + n, p + n] = 1 / variance
        self._weights[n] = beta
        cross = self.setting.targets.covariance(kernel, points[[site]], 1, self._spatial)
        among = kernel.between(points[[site]], points[self.members], 1, self._spatial)
        self._cross[p + n] = cross.value[0]
        for i, (slope, row) in enumerate(zip(cross.first, among.first, strict=True)):
            self._cross_slopes[i, n] = slope[0]
            self._slopes[i, n, : n + 1] = self._slopes[i, : n + 1, n] = row[0]
            self._residuals[n, i] = slope[0] - row[0] @ self._weights[: n + 1]
        self._residuals[n, len(self._spatial) :] = -beta

    def _discard(self, row: int) -> None:
        """Fill a vacated row with the last one."""
        p, last = self._terms, len(self.members) - 1
        self.members[row] = self.members[last]
        self.members.pop()
        for array in (
            self._weights,
            self._residuals,
            self._cross[p:],
            self._cross_slopes.swapaxes(0, 1),
            self._inverse[p:],
            self._inverse.T[p:],
            self._slopes.swapaxes(0, 1),
            self._slopes.swapaxes(0, 2),
        ):
            array[row] = array[last]


def _add_outer(matrix: Floats, left: Floats, right: Floats) -> None:
    """Add ``left rightᵀ`` to a C-contiguous matrix in place, without a temporary."""
    if matrix.size:
        dger(1.0, right, left, a=matrix.T, overwrite_a=True)
