"""Universal kriging, and the derivatives of its results in the covariance parameters."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netdesign.errors import NumericalError
from netdesign.models.arrays import Array, column_dots, combine
from netdesign.models.contrasts import Contrasts
from netdesign.models.covariances.base import Jet
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.locations import Sites, Targets


class Sensitivity(NamedTuple):
    """Kriging at m targets from n sites, with first derivatives in k parameters."""

    cross: Jet  #: w and its derivatives, (n, m)
    weights: Array  #: λ, (n, m)
    variance: Array  #: s, (m,)
    residuals: Array  #: r_i = w_i − V_i λ, (k, n, m)
    variance_slopes: Array  #: s_i, (k, m)


class KrigingSystem:
    """The factorised kriging equations of a set of sites.

    With ``W = V⁻¹ − V⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹`` and ``G = V⁻¹X(XᵀV⁻¹X)⁻¹``, the weights for a target
    with covariances w and regressors x₀ are ``λ = Ww + Gx₀``.

    Attributes
    ----------
    jitter : float
        Variance added to the diagonal because V was numerically singular; callers report it.
    log_determinant : float
        ``log|V| + log|XᵀV⁻¹X|``.
    """

    def __init__(self, kernel: Kernel, sites: Sites, contrasts: Contrasts | None = None) -> None:
        self.kernel, self.sites = kernel, sites
        self.contrasts = contrasts or Contrasts(sites.trend)
        matrix = self._signal(0).value
        matrix[np.diag_indices_from(matrix)] += kernel.nugget + sites.error_variance
        whitener, log_determinant, jitter = self.contrasts.factor(matrix[None])
        if not np.isfinite(jitter[0]):
            raise NumericalError(
                f"{kernel.covariance!r} does not give a positive definite covariance matrix at "
                "these sites. Allow a nugget, or choose another family."
            )
        self.whitener: Array = whitener[0]
        self.log_determinant, self.jitter = float(log_determinant[0]), float(jitter[0])
        least_squares = self.contrasts.pseudo_inverse
        mapped = matrix @ least_squares.T + self.jitter * least_squares.T
        self._whitened_trend = self.whitener @ mapped
        self._least_squares_covariance = least_squares @ mapped
        self.trend_weights: Array = least_squares.T - self.whitener.T @ self._whitened_trend

    def _signal(self, order: int) -> Jet:
        points = self.sites.points
        return self.kernel.signal(self.kernel.separation(points, points), order)

    @cached_property
    def precision(self) -> Array:
        """W, shape (n, n)."""
        return self.whitener.T @ self.whitener

    @cached_property
    def trend_covariance(self) -> Array:
        """``(XᵀV⁻¹X)⁻¹``, shape (p, p)."""
        return self._least_squares_covariance - self._whitened_trend.T @ self._whitened_trend

    @cached_property
    def slopes(self) -> list[Array]:
        """The matrices V_i, one per estimated parameter."""
        return [np.eye(len(self.sites)) if each is None else each for each in self._signal(1).first]

    @cached_property
    def bends(self) -> list[list[Any]]:
        """The matrices V_ij; None where zero."""
        return self._signal(2).second

    @cached_property
    def products(self) -> list[Array]:
        """The matrices ``A_i = W V_i``."""
        return [
            self.precision if name == NUGGET else self.precision @ slope
            for name, slope in zip(self.kernel.estimated, self.slopes, strict=True)
        ]

    @cached_property
    def information(self) -> Array:
        """The REML information ``I_ij = ½ tr(A_i A_j)``, shape (k, k)."""
        size = len(self.products)
        traces = [np.einsum("ij,ji->", a, b) for a in self.products for b in self.products]
        return np.reshape(traces, (size, size)) / 2

    def contracted_traces(self, metric: Array) -> tuple[Array, Array, Array]:
        """Return ``M^ij T_ijk``, ``M^ij S_ij,k`` and ``M^ij S_jk,i`` for a symmetric (k, k) M.

        Here ``T_ijk = tr(A_i A_j A_k)`` and ``S_ij,k = tr(W V_ij A_k)``.
        """
        products, size = self.products, len(metric)
        square = sum(a @ combine(row, products) for a, row in zip(products, metric, strict=True))
        triple = np.array([np.einsum("ij,ji->", square, a) for a in products])
        mixed = np.zeros((size, size, size))
        for k, product in enumerate(products):
            sandwich = product @ self.precision
            for i, j in np.ndindex(size, size):
                if self.bends[i][j] is not None:
                    mixed[i, j, k] = np.vdot(self.bends[i][j], sandwich)
        return triple, np.einsum("ij,ijk->k", metric, mixed), np.einsum("ij,jki->k", metric, mixed)

    def solve(self, values: Array) -> tuple[Array, Array]:
        """Return ``α = WY`` and the trend's coefficients ``GᵀY``, for values (n,) or (n, r)."""
        whitened = self.whitener @ self.contrasts.residuals(values)
        return self.whitener.T @ whitened, self.trend_weights.T @ values

    def variance(self, cross: Array, trend: Array, own_variance: Array) -> Array:
        """Return kriging variances (m,) from covariances (n, m), regressors (m, p) and v₀."""
        explained = self.whitener @ cross
        explained -= np.dot(self._whitened_trend, trend.T)
        naive = self._least_squares_covariance @ trend.T - 2 * self.contrasts.pseudo_inverse @ cross
        variance = own_variance + column_dots(trend.T, naive) - column_dots(explained, explained)
        # At a site without noise the terms cancel, and rounding may leave the sum below zero.
        return np.maximum(variance, 0.0)

    def weights(self, cross: Array, trend: Array) -> Array:
        """Return the kriging weights λ, shape (n, m)."""
        weights = self.precision @ cross
        weights += np.dot(self.trend_weights, trend.T)
        return weights

    def error_covariance(self, targets: Targets) -> Array:
        """Return the covariance matrix, shape (m, m), of the errors at point targets."""
        cross = targets.covariance(self.kernel, self.sites.points).value
        own = targets.covariance(self.kernel, targets.points).value
        own[np.diag_indices_from(own)] += self.kernel.nugget * targets.measurement
        multipliers = self.trend_weights.T @ cross - self.trend_covariance @ targets.trend.T
        return own - cross.T @ self.weights(cross, targets.trend) - targets.trend @ multipliers

    def sensitivity(self, targets: Targets, own: Jet, order: int = 1) -> Sensitivity:
        """Krige with derivatives; `own` is ``targets.variance(kernel, order)``."""
        cross = targets.covariance(self.kernel, self.sites.points, order)
        weights = self.weights(cross.value, targets.trend)
        multipliers = self.trend_weights.T @ cross.value - self.trend_covariance @ targets.trend.T
        explained = column_dots(weights, cross.value) + column_dots(multipliers, targets.trend.T)
        residuals = np.empty((len(cross.first), *weights.shape))
        slopes = np.empty((len(cross.first), len(targets)))
        for i, slope in enumerate(cross.first):
            slopes[i] = 0.0 if own.first[i] is None else own.first[i]
            if slope is None:
                np.negative(weights, out=residuals[i])
            else:
                np.matmul(self.slopes[i], weights, out=residuals[i])
                np.subtract(slope, residuals[i], out=residuals[i])
                slopes[i] -= column_dots(weights, slope)
            slopes[i] -= column_dots(weights, residuals[i])
        variance = np.maximum(own.value - explained, 0.0)
        return Sensitivity(cross, weights, variance, residuals, slopes)

    def added_error(self, kriged: Sensitivity, root: Array) -> Array:
        """Return ``M^ij r_iᵀW r_j``, shape (m,), for ``M = rootᵀ root``."""
        flat = kriged.residuals.reshape(len(root), kriged.weights.size)
        whitened = self.whitener @ (root @ flat).reshape(kriged.residuals.shape)
        return np.einsum("knm,knm->m", whitened, whitened)

    def curvature(self, kriged: Sensitivity, own: Jet, metric: Array) -> tuple[Array, Array]:
        """Return ``M^ij (w_ij − V_ij λ)`` (n, m) and ``M^ij (v₀_ij − 2λᵀw_ij + λᵀV_ijλ)`` (m,)."""

        def contracted(table: list[list[Any]]) -> Any:
            return combine(metric.ravel(), [entry for row in table for entry in row])

        cross = contracted(kriged.cross.second)
        if cross is None:
            return np.zeros_like(kriged.weights), np.zeros_like(kriged.variance)
        residual = cross - contracted(self.bends) @ kriged.weights
        cross += residual
        return residual, contracted(own.second) - column_dots(kriged.weights, cross)


def chunk_size(sites: int) -> int:
    """Return how many targets to krige at once, so that work arrays stay in the cache."""
    return max(256, 40_000 // max(sites, 1))
