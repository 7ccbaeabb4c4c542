"""Universal kriging, and the derivatives of its results in the covariance parameters."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import NumericalError
from netdesign.models.arrays import column_dots, combine
from netdesign.models.contrasts import Contrasts
from netdesign.models.covariances.base import Jet
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.locations import Predictands, Sites

_MANY_TARGETS = 200


class Sensitivity(NamedTuple):
    """Kriging at m targets from n sites, with first derivatives in k parameters."""

    cross: Jet  #: w and its derivatives in the structural parameters, (n, m)
    weights: Floats  #: λ, (n, m)
    variance: Floats  #: s, (m,)
    residuals: Floats  #: r_i = w_i − V_i λ, (k, n, m)
    variance_slopes: Floats  #: s_i, (k, m)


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
        whitener, log_determinant, jitter, _ = self.contrasts.factor(matrix[None])
        if not np.isfinite(jitter[0]):
            raise NumericalError(
                f"{kernel.covariance!r} does not give a positive definite covariance matrix at "
                "these sites. Allow a nugget, or choose another family."
            )
        self.whitener: Floats = whitener[0]
        self.log_determinant, self.jitter = float(log_determinant[0]), float(jitter[0])
        least_squares = self.contrasts.pseudo_inverse
        mapped = matrix @ least_squares.T + self.jitter * least_squares.T
        self._whitened_trend = self.whitener @ mapped
        self._least_squares_covariance = least_squares @ mapped
        self.trend_weights: Floats = least_squares.T - self.whitener.T @ self._whitened_trend

    def _signal(self, order: int) -> Jet:
        points = self.sites.points
        return self.kernel.between(points, points, order)

    @cached_property
    def precision(self) -> Floats:
        """W, shape (n, n)."""
        return self.whitener.T @ self.whitener

    @cached_property
    def trend_covariance(self) -> Floats:
        """``(XᵀV⁻¹X)⁻¹``, shape (p, p)."""
        return self._least_squares_covariance - self._whitened_trend.T @ self._whitened_trend

    @cached_property
    def slopes(self) -> list[Floats]:
        """The matrices V_i, one per estimated parameter."""
        return [np.eye(len(self.sites)) if each is None else each for each in self._signal(1).first]

    @cached_property
    def second_derivatives(self) -> list[list[Any]]:
        """The matrices V_ij; None where zero."""
        return self._signal(2).second

    @cached_property
    def products(self) -> list[Floats]:
        """The matrices ``A_i = W V_i``."""
        return [
            self.precision if name == NUGGET else self.precision @ slope
            for name, slope in zip(self.kernel.estimated, self.slopes, strict=True)
        ]

    @cached_property
    def information(self) -> Floats:
        """The REML information ``I_ij = ½ tr(A_i A_j)``, shape (k, k)."""
        size = len(self.products)
        traces = [np.einsum("ij,ji->", a, b) for a in self.products for b in self.products]
        return np.reshape(traces, (size, size)) / 2

    def contracted_traces(self, metric: Floats) -> tuple[Floats, Floats, Floats]:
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
                if self.second_derivatives[i][j] is not None:
                    mixed[i, j, k] = np.vdot(self.second_derivatives[i][j], sandwich)
        return triple, np.einsum("ij,ijk->k", metric, mixed), np.einsum("ij,jki->k", metric, mixed)

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return ``α = WY`` and the trend's coefficients ``GᵀY``, for values (n,) or (n, r)."""
        whitened = self.whitener @ self.contrasts.residuals(values)
        return self.whitener.T @ whitened, self.trend_weights.T @ values

    @cached_property
    def _triangular_bands(self) -> list[tuple[int, Floats]]:
        """Bands of rows of a triangular U with ``W = UᵀU``, each without its leading zeros."""
        upper = np.asarray(np.linalg.qr(self.whitener, mode="r"))
        height = 8 * max(3, len(upper) // 48)
        starts = range(0, max(len(upper) - 8, 1), height)
        return [(a, upper[a:b, a:].copy()) for a, b in pairwise([*starts, len(upper)])]

    def _energy(self, columns: Floats) -> Floats:
        """Return ``cᵀWc`` for each column c of an (n, m) array."""
        # With many columns it pays to triangulate W's root, which skips nearly half the product.
        many = columns.shape[1] >= _MANY_TARGETS
        energy = np.zeros(columns.shape[1])
        for start, band in self._triangular_bands if many else [(0, self.whitener)]:
            whitened = band @ columns[start:]
            energy += column_dots(whitened, whitened)
        return energy

    def variance(self, cross: Floats, trend: Floats, own_variance: Floats) -> Floats:
        """Return kriging variances (m,) from covariances (n, m), regressors (m, p) and v₀."""
        multipliers = np.dot(self.trend_covariance, trend.T) - 2 * self.trend_weights.T @ cross
        variance = own_variance + column_dots(trend.T, multipliers) - self._energy(cross)
        # At a site without noise the terms cancel, and rounding may leave the sum below zero.
        return np.maximum(variance, 0.0)

    def weights(self, cross: Floats, trend: Floats) -> Floats:
        """Return the kriging weights λ, shape (n, m)."""
        weights = self.precision @ cross
        weights += np.dot(self.trend_weights, trend.T)
        return weights

    def error_covariance(self, targets: Predictands) -> Floats:
        """Return the covariance matrix, shape (m, m), of the errors at point targets."""
        cross = targets.covariance(self.kernel, self.sites.points).value
        own = targets.covariance(self.kernel, targets.points).value
        own[np.diag_indices_from(own)] += self.kernel.nugget * targets.measurement
        multipliers = self.trend_weights.T @ cross - self.trend_covariance @ targets.trend.T
        return own - cross.T @ self.weights(cross, targets.trend) - targets.trend @ multipliers

    def sensitivity(self, targets: Predictands, own: Jet, order: int = 1) -> Sensitivity:
        """Krige with derivatives; `own` is ``targets.variance(kernel, order)``."""
        kernel = self.kernel
        cross = targets.covariance(kernel, self.sites.points, order, kernel.structural)
        weights = self.weights(cross.value, targets.trend)
        multipliers = self.trend_weights.T @ cross.value - self.trend_covariance @ targets.trend.T
        overlap = column_dots(weights, cross.value)
        residuals = np.empty((len(kernel.estimated), *weights.shape))
        slopes = np.empty((len(kernel.estimated), len(targets)))
        for i, name in enumerate(kernel.estimated):
            slopes[i] = 0.0 if own.first[i] is None else own.first[i]
            if name == NUGGET:
                np.negative(weights, out=residuals[i])
            elif name == kernel.scale_name:
                # The kriging equations give w − Cλ = Xμ + noise·λ without another product.
                scale, noise = (
                    kernel.values[name],
                    kernel.nugget + self.jitter + self.sites.error_variance,
                )
                np.dot(self.sites.trend, multipliers / scale, out=residuals[i])
                residuals[i] += (noise / scale)[:, None] * weights
                slopes[i] -= overlap / scale
            else:
                slope = cross.first[kernel.structural.index(name)]
                np.matmul(self.slopes[i], weights, out=residuals[i])
                np.subtract(slope, residuals[i], out=residuals[i])
                slopes[i] -= column_dots(weights, slope)
            slopes[i] -= column_dots(weights, residuals[i])
        variance = own.value - overlap - column_dots(multipliers, targets.trend.T)
        return Sensitivity(cross, weights, np.maximum(variance, 0.0), residuals, slopes)

    def added_error(self, kriged: Sensitivity, root: Floats) -> Floats:
        """Return ``M^ij r_iᵀW r_j``, shape (m,), for ``M = rootᵀ root``."""
        kernel, names = self.kernel, self.kernel.estimated
        if kernel.scales_freely(self.sites.error_variance):
            # Scaling all of V leaves λ as it is, so the scale acts through the nugget alone.
            kept = np.delete(np.arange(len(names)), names.index(kernel.scale_name))
            share = kernel.nugget / kernel.values[kernel.scale_name] * (np.array(names) == NUGGET)
            merged = root - np.outer(root[:, names.index(kernel.scale_name)], share)
            root = np.linalg.qr(merged[:, kept], mode="r") @ np.eye(len(names))[kept]
        mixed = root @ kriged.residuals.reshape(len(names), kriged.weights.size)
        energies = map(self._energy, mixed.reshape(len(root), *kriged.weights.shape))
        return sum(energies, np.zeros_like(kriged.variance))

    def curvature(self, kriged: Sensitivity, own: Jet, metric: Floats) -> tuple[Floats, Floats]:
        """Return ``M^ij (w_ij − V_ij λ)`` (n, m) and ``M^ij (v₀_ij − 2λᵀw_ij + λᵀV_ijλ)`` (m,)."""
        kernel = self.kernel
        inner = [kernel.estimated.index(name) for name in kernel.structural]
        if not inner:
            return np.zeros_like(kriged.weights), np.zeros_like(kriged.variance)

        def contracted(table: list[list[Any]], weights: Floats = metric) -> Any:
            return combine(weights.ravel(), [entry for row in table for entry in row])

        cross = contracted(kriged.cross.second, metric[np.ix_(inner, inner)])
        if kernel.scale_name in kernel.estimated:
            row = metric[kernel.estimated.index(kernel.scale_name), inner]
            cross += combine(2 * row / kernel.values[kernel.scale_name], kriged.cross.first)
        residual = contracted(self.second_derivatives) @ kriged.weights
        np.subtract(cross, residual, out=residual)
        cross += residual
        return residual, contracted(own.second) - column_dots(kriged.weights, cross)


def chunk_size(sites: int) -> int:
    """Return how many targets to krige at once, so that calls are few but arrays stay small."""
    return max(512, 250_000 // max(sites, 100))
