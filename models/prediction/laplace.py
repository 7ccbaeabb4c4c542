"""Laplace's correction to plug-in kriging (Smith 2004; Tierney, Kass and Kadane 1989).

At the REML estimate let ``Σ = −(ℓ_ij)⁻¹`` and ``b^l = Σ^lk (Q_k + ½ ℓ_ijk Σ^ij)``. The posterior
mean of any ψ(θ) is ``ψ + b^i ψ_i + ½ Σ^ij ψ_ij`` to order 1/n. For the kriging normal with mean m
and standard deviation σ, this moves the quantile at ``t = Φ⁻¹(P)`` to ``m + σ [t + k(t)]``, where
k is a cubic in t. With ``c_i = m_i + tσ_i``, the quantile is

    m + tσ + b^i c_i + ½ Σ^ij [m_ij + tσ_ij − 2σ_i c_j/σ + t c_i c_j/σ].

Write Δm and Δs for the posterior shifts of m and of ``s = σ²``, and ``⟨u, v⟩ = Σ^ij u_i v_j/σ²``:

    k(t) = Δm/σ − ⟨m, σ⟩ + t [Δs/(2s) − 3⟨σ, σ⟩/2 + ⟨m, m⟩/2] + t² ⟨m, σ⟩ + t³ ⟨σ, σ⟩/2.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import ndtr, ndtri

from netdesign.arrays import Floats
from netdesign.errors import NumericalError
from netdesign.models.arrays import column_dots, inverse_root
from netdesign.models.estimation.fit import Fit
from netdesign.models.kriging import KrigingSystem, chunk_size
from netdesign.models.locations import Predictands
from netdesign.models.prediction.distributions import Predictive, normal_density, positive_scale
from netdesign.models.priors import Prior

_CHECKED_QUANTILES = np.linspace(-3, 3, 7)[:, None]


class LaplaceDistribution(Predictive):
    """The corrected distributions; `cubic`, shape (4, m), holds k's coefficients.

    Attributes
    ----------
    sound : ndarray of bool, shape (m,)
        Where the expansion is a distribution: quantiles rise everywhere, and the density is
        positive within three standard deviations. Further out it is cut off at zero.
    """

    def __init__(
        self, centre: Floats, sigma: Floats, cubic: Floats, mean: Floats, variance: Floats
    ) -> None:
        self._centre, self._sigma, self._cubic = centre, positive_scale(centre, sigma), cubic
        self.mean, self.sd = mean, np.sqrt(np.maximum(variance, 0.0))
        rising = (cubic[1] > -1) & (np.square(cubic[2]) <= 3 * cubic[3] * (1 + cubic[1]) + 1e-12)
        positive = (self._density_factor(_CHECKED_QUANTILES) > 0).all(axis=0)
        self.sound = rising & positive & (variance >= 0)

    def _standardised(self, value: Any) -> Floats:
        return np.clip((value - self._centre) / self._sigma, -50, 50)

    def _shift(self, t: Any) -> Floats:
        return polyval(t, self._cubic, tensor=False)

    def _density_factor(self, t: Floats) -> Floats:
        return 1 + t * self._shift(t) - polyval(t, polyder(self._cubic), tensor=False)

    def cdf(self, value: Any) -> Floats:
        """Return ``Φ(t) − φ(t) k(t)``, kept within [0, 1]."""
        t = self._standardised(value)
        return np.clip(ndtr(t) - normal_density(t) * self._shift(t), 0, 1)

    def pdf(self, value: Any) -> Floats:
        """Return the derivative of `cdf`."""
        t = self._standardised(value)
        return normal_density(t) * np.maximum(self._density_factor(t), 0) / self._sigma

    def quantile(self, probability: float) -> Floats:
        """Return ``m + σ [t + k(t)]``."""
        t = ndtri(probability)
        return self._centre + self._sigma * (t + self._shift(t))


def likelihood_hessian(system: KrigingSystem, values: Floats) -> Floats:
    """Return ``ℓ_ij = I_ij − ½ tr(W V_ij) + ½ αᵀV_ijα − αᵀV_i W V_jα``, with ``α = WY``."""
    alpha, _ = system.solve(values)
    slopes_alpha = np.reshape([slope @ alpha for slope in system.slopes], (-1, len(alpha)))
    hessian = system.information - slopes_alpha @ system.precision @ slopes_alpha.T
    for i, j in np.ndindex(*hessian.shape):
        if (second := system.second_derivatives[i][j]) is not None:
            hessian[i, j] += (alpha @ second @ alpha - np.vdot(system.precision, second)) / 2
    return hessian


class LaplaceExpansion:
    """The expansion around a REML fit.

    Raises
    ------
    NumericalError
        With the reason, if the fit is not an interior maximum.
    """

    def __init__(self, fit: Fit, prior: Prior) -> None:
        if fit.at_bound:
            raise NumericalError(f"the estimate of {' and '.join(fit.at_bound)} is on a bound")
        system = self._system = fit.exact_system
        self._root, usable = inverse_root(-likelihood_hessian(system, fit.values))
        if not usable or system.jitter:
            raise NumericalError("the likelihood has no sharp maximum")
        self._spread = self._root.T @ self._root
        self._bias = self._spread @ (prior.gradient(system) + self._skewness(fit) / 2)
        self._alpha, self._coefficients = system.solve(fit.values)
        slopes_alpha = np.reshape(
            [slope @ self._alpha for slope in system.slopes], (-1, len(fit.values))
        )
        self._mean_cross_terms = self._spread @ slopes_alpha @ system.precision

    def _skewness(self, fit: Fit) -> Floats:
        """Return ``ℓ_ijk Σ^ij``, by central differences of the analytic Hessian."""
        kernel, skewness = fit.kernel, []
        # One parameter moves alone, so the step follows its conditional standard error.
        errors = 1 / np.sqrt(np.diag(fit.exact_system.information))
        for name, error in zip(kernel.estimated, errors, strict=True):
            value = kernel.values[name]
            signed = name in kernel.declared and kernel.declared[name].signed
            step = 1e-3 * (error if signed else min(error, 100 * value))
            low, high = (
                likelihood_hessian(
                    KrigingSystem(
                        kernel.with_values(**{name: moved}), fit.sites, fit.system.contrasts
                    ),
                    fit.values,
                )
                for moved in (value - step, value + step)
            )
            skewness.append(np.vdot(high - low, self._spread) / (2 * step))
        return np.array(skewness)

    def _derivatives(self, targets: Predictands) -> Floats:
        """Return rows of m, s, a floor for s, the posterior shifts of m and s, then m_i and s_i."""
        system, alpha = self._system, self._alpha
        own = targets.variance(system.kernel, 2)
        kriged = system.sensitivity(targets, own, 2)
        centre = alpha @ kriged.cross.value + targets.trend @ self._coefficients
        second_residual, variance_curvature = system.curvature(kriged, own, self._spread)
        mean_slopes = alpha @ kriged.residuals
        mean_shift = self._bias @ mean_slopes + alpha @ second_residual / 2
        mean_shift -= self._mean_cross_terms.ravel() @ kriged.residuals.reshape(-1, len(targets))
        variance_shift = self._bias @ kriged.variance_slopes + variance_curvature / 2
        variance_shift -= system.added_error(kriged, self._root)
        floor = 1e-12 * (np.abs(own.value) + np.abs(kriged.cross.value[[0, -1]]).sum(axis=0))
        rows = [centre, kriged.variance, floor, mean_shift, variance_shift]
        return np.vstack([*rows, mean_slopes, kriged.variance_slopes])

    def predict(self, targets: Predictands) -> LaplaceDistribution:
        """Return the corrected distributions at the targets."""
        chunks = targets.chunks(chunk_size(len(self._alpha)))
        rows = np.hstack([self._derivatives(chunk) for _, chunk in chunks])
        centre, variance, floor, mean_shift, variance_shift = rows[:5]
        mean_slopes, variance_slopes = np.split(rows[5:], 2)
        # At an exact measurement the answer does not depend on the parameters.
        exact, sigma = variance <= floor, np.sqrt(variance)
        rate = np.where(exact, 0.0, 1 / np.where(exact, 1.0, sigma))
        of_mean = self._root @ mean_slopes * rate
        of_sigma = self._root @ variance_slopes * rate**2 / 2
        mm, ss = column_dots(of_mean, of_mean), column_dots(of_sigma, of_sigma)
        ms = column_dots(of_mean, of_sigma)
        linear = variance_shift * rate**2 / 2 - 1.5 * ss + mm / 2
        cubic = np.array([mean_shift * rate - ms, linear, ms, ss / 2])
        corrected = np.where(exact, variance, variance * (1 + mm) + variance_shift)
        return LaplaceDistribution(centre, sigma, cubic, centre + mean_shift, corrected)
