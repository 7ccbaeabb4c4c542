"""What can be inferred from a fitted binary regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.models.supporting.arguments import as_array, frozen
from netdesign.models.supporting.links import LINKS

__all__ = ["BinaryFit", "BinaryPrediction", "Estimate", "LatentThreshold", "WaldTest"]

# Step of the delta method's central differences, in standard errors.
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A derived quantity, a number or an array, with its delta-method standard error."""

    value: Floats
    standard_error: Floats


@dataclass(frozen=True)
class WaldTest:
    """A Wald statistic, its χ² degrees of freedom and its upper-tail probability."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True, eq=False)
class BinaryPrediction:
    """Probabilities ``F(xᵀβ)`` and their standard errors ``F′ √(xᵀ Cov x)``, each (m,)."""

    probability: Floats
    standard_error: Floats


@dataclass(frozen=True, eq=False)
class LatentThreshold:
    """The law of the covariate value at which the outcome switches.

    Attributes
    ----------
    mean, sd, median : Estimate
        Of the threshold. A moment that diverges is infinite, with a NaN standard error.
    location, scale : Estimate
        ``−β₀/β₁`` and ``1/|β₁|``, on the scale of the covariate as fitted. For cloglog on a log
        covariate, the Weibull law has shape ``1/scale`` and scale ``exp(location)``.
    """

    mean: Estimate
    sd: Estimate
    median: Estimate
    location: Estimate
    scale: Estimate


@dataclass(frozen=True, eq=False)
class BinaryFit:
    """A fitted `BinaryRegression`.

    Attributes
    ----------
    link : str
    coefficients : ndarray, shape (p,)
    covariance : ndarray, shape (p, p)
        The inverse of the expected information.
    deviance : float
        −2 × the log likelihood.
    iterations : int
    converged : bool
    """

    link: str
    coefficients: Floats
    covariance: Floats
    deviance: float
    iterations: int
    converged: bool
    # Variances come from R, with covariance RRᵀ, as xᵀ Cov x cancels for uncentred covariates.
    _root: Floats = field(repr=False)
    _has_leading_intercept: bool = field(repr=False)

    @property
    def standard_errors(self) -> Floats:
        """Standard errors of the coefficients, shape (p,)."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def z_values(self) -> Floats:
        """Coefficients over their standard errors, shape (p,)."""
        return self.coefficients / self.standard_errors

    @property
    def p_values(self) -> Floats:
        """Two-sided Wald tests that each coefficient is zero, shape (p,)."""
        return 2 * special.ndtr(-np.abs(self.z_values))

    def predict(self, X: ArrayLike) -> BinaryPrediction:
        """Return probabilities and standard errors at regressors `X`, shape (m, p)."""
        rows = self._rows("X", X)
        log_yes, _, log_density = LINKS[self.link].logs(rows @ self.coefficients)
        spread = np.linalg.norm(rows @ self._root, axis=1)
        return BinaryPrediction(frozen(np.exp(log_yes)), frozen(np.exp(log_density) * spread))

    def wald_test(self, contrasts: ArrayLike, values: ArrayLike = 0.0) -> WaldTest:
        """Test ``Lβ = v`` by ``(Lβ − v)ᵀ (L Cov Lᵀ)⁻¹ (Lβ − v)``, for `contrasts` L (k, p)."""
        rows = self._rows("contrasts", contrasts)
        targets = as_array("values", values)
        if targets.shape not in ((), (len(rows),)):
            raise InputError(f"values must be one number or {len(rows)}, not {targets.shape}.")
        loadings = rows @ self._root
        lengths = np.linalg.norm(loadings, axis=1)
        lengths[lengths == 0] = 1
        excess = (rows @ self.coefficients - targets) / lengths
        whitened, _, rank, _ = np.linalg.lstsq(loadings / lengths[:, None], excess, rcond=None)
        if rank < len(rows):
            raise InputError("The contrasts are linearly dependent. Drop the redundant rows.")
        statistic = float(whitened @ whitened)
        return WaldTest(statistic, len(rows), float(special.chdtrc(len(rows), statistic)))

    def delta_method(self, function: Callable[[Floats], ArrayLike]) -> Estimate:
        """Return ``g(β)`` with standard error ``√(∇gᵀ Cov ∇g)``, for a smooth `function` g."""

        def at(offset: Floats | float) -> Floats:
            return np.asarray(function(self.coefficients + offset), dtype=float)

        rises = [at(step) - at(-step) for step in _DIFFERENCE_STEP * self._root.T]
        error = np.linalg.norm(rises, axis=0) / (2 * _DIFFERENCE_STEP)
        return Estimate(frozen(at(0.0)), frozen(error))

    def latent_threshold(self, *, log_covariate: bool = False) -> LatentThreshold:
        """Read a fit on ``X = [1, x]`` as the law of a threshold ``(ε − β₀)/β₁``, with ε ~ F.

        Parameters
        ----------
        log_covariate : bool
            Whether x is the natural logarithm of the quantity to summarise. The three links
            then give lognormal, log-logistic and Weibull thresholds.
        """
        if len(self.coefficients) != 2 or not self._has_leading_intercept:
            raise InputError("A latent threshold needs X = [1, x]: ones, then a single covariate.")
        if self.coefficients[1] == 0:
            raise InputError("The covariate has no effect, so it has no threshold.")
        link = LINKS[self.link]

        def summaries(coefficients: Floats) -> list[float]:
            location, scale = -coefficients[0] / coefficients[1], 1 / coefficients[1]
            median = location + scale * link.median
            if not log_covariate:
                mean, sd = location + scale * link.mean, abs(scale) * link.sd
                return [mean, sd, median, location, abs(scale)]
            first, second = link.exponential_moment(scale), link.exponential_moment(2 * scale)
            spread = np.sqrt(second - first**2) if np.isfinite(second) else np.inf
            unit = np.exp(location)
            return [unit * first, unit * spread, np.exp(median), location, abs(scale)]

        with np.errstate(invalid="ignore", over="ignore"):
            joint = self.delta_method(summaries)
        pairs = zip(joint.value, joint.standard_error, strict=True)
        return LatentThreshold(*(Estimate(frozen(value), frozen(error)) for value, error in pairs))

    def _rows(self, name: str, values: ArrayLike) -> Floats:
        rows = np.atleast_2d(as_array(name, values))
        if rows.shape[1:] != self.coefficients.shape:
            raise InputError(
                f"{name} must have {len(self.coefficients)} columns, as in the fit, but has "
                f"shape {rows.shape}."
            )
        return rows
