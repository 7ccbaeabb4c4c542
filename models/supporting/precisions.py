"""Error variances of stations, shrunk together by a hierarchical gamma model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from netdesign.arrays import Floats
from netdesign.errors import DataWarning, InputError, warn
from netdesign.models.arrays import Seed
from netdesign.models.supporting.arguments import as_array, as_count, frozen
from netdesign.models.supporting.gamma_shape import gamma_shape_conditional, sample_gamma_mean

__all__ = ["ShrunkVariances", "shrink_variances"]

# The mean of 1/τ is infinite at shapes up to 1, so the prior keeps clear of them.
_MIN_SHAPE = 1.25
_SHAPE_PRIOR_RATE = 0.05
# Shape and scale of the inverse-gamma prior on μ, in units of the pooled precision.
_MEAN_PRIOR = 0.5
# A sample variance this far below the largest is the rounding error of equal replicates.
_ZERO = 1e-20
_CHAINS = 16
_BURN_IN = 150
# Steps in log a, for posteriors from sharp to as wide as the prior.
_STRIDES = (0.1, 0.7, 2.0)


@dataclass(frozen=True, eq=False)
class ShrunkVariances:
    """Posterior means under the model of `shrink_variances`.

    Attributes
    ----------
    variances : ndarray, shape (n,)
        Error variance of a single measurement at each station, in the input's units.
    shape : float
        Gamma shape of the precisions; large when the instruments are alike.
    mean_precision : float
        Mean of the precisions, in inverse variance units.
    """

    variances: Floats
    shape: float
    mean_precision: float


def shrink_variances(
    sample_variances: ArrayLike, degrees_of_freedom: ArrayLike, rng: Seed = 1, *, sweeps: int = 400
) -> ShrunkVariances:
    """Estimate each station's error variance from its replicates and those of all the others.

    Precisions are ``τ_i ~ Gamma(a, rate a/μ)``, and ``ν_i s_i² τ_i`` is χ² on ``ν_i`` degrees of
    freedom. The result is the posterior mean of ``(a/μ + ν_i s_i²/2) / (a + ν_i/2 − 1)``. The
    prior on a is exponential with scale 20, above 1.25; that on μ is a weak inverse gamma scaled
    by the pooled variance. For a given seed, the order of the stations changes nothing.

    Parameters
    ----------
    sample_variances : array_like, shape (n,)
        ``s²``; ignored, and may be NaN, where ν is 0. A zero reflects rounding rather than a
        perfect instrument, and is raised to the smallest positive value with a `DataWarning`.
    degrees_of_freedom : array_like, scalar or shape (n,)
        ν, usually the number of replicates less one.
    rng : numpy.random.Generator or int
    sweeps : int
        Sweeps kept from each of 16 Markov chains.
    """
    sweeps = as_count("sweeps", sweeps)
    variances, freedom = _checked(sample_variances, degrees_of_freedom)
    order = np.lexsort((variances, freedom))
    order = order[freedom[order] > 0]
    pooled = float(np.average(variances[order], weights=freedom[order]))
    half_freedom, half_squares = freedom / 2, freedom * variances / pooled / 2
    chains = _Chains(half_freedom[order], half_squares[order], np.random.default_rng(rng))
    for _ in range(_BURN_IN):
        chains.sweep()
    shapes, means = np.hstack([chains.sweep() for _ in range(sweeps)])

    levels, level_of = np.unique(half_freedom, return_inverse=True)
    weights = 1 / (shapes + levels[:, None] - 1)
    prior_part, own_weight = (weights * shapes / means).mean(axis=1), weights.mean(axis=1)
    shrunk = prior_part[level_of] + own_weight[level_of] * half_squares
    return ShrunkVariances(
        frozen(pooled * shrunk), float(shapes.mean()), float(means.mean() / pooled)
    )


class _Chains:
    """Parallel Markov chains of the shape a and the mean precision μ."""

    def __init__(
        self, half_freedom: Floats, half_squares: Floats, rng: np.random.Generator
    ) -> None:
        self.half_freedom, self.half_squares, self.rng = half_freedom, half_squares, rng
        self.levels, self.level_counts = np.unique(half_freedom, return_counts=True)
        self.shape = np.geomspace(1.5, 30, _CHAINS)
        self.mean = np.full(_CHAINS, 1 / np.median(half_squares / half_freedom))

    def sweep(self) -> Floats:
        """Advance every chain, and return its a and μ as two rows."""
        self._collapsed_moves()
        precisions = self.rng.standard_gamma(self.shape[:, None] + self.half_freedom)
        precisions /= (self.shape / self.mean)[:, None] + self.half_squares
        self.mean = sample_gamma_mean(precisions, self.shape, _MEAN_PRIOR, _MEAN_PRIOR, self.rng)
        conditional = gamma_shape_conditional(precisions, self.mean, 1.0, _SHAPE_PRIOR_RATE)
        self.shape = conditional.metropolis(self.shape, self.rng, minimum=_MIN_SHAPE)
        return np.array([self.shape, self.mean])

    def _collapsed_moves(self) -> None:
        """Take random-walk steps with the precisions integrated out.

        With few replicates the drawn precisions mostly echo a, and Gibbs steps alone crawl.
        """
        current = self._log_posterior(self.shape, self.mean)
        for stride in _STRIDES:
            shape_step, mean_step = self.rng.standard_normal((2, _CHAINS))
            shape = self.shape * np.exp(stride * shape_step)
            mean = self.mean * np.exp(mean_step / np.sqrt(len(self.half_freedom)))
            proposed = self._log_posterior(shape, mean)
            accepted = current - proposed <= self.rng.standard_exponential(_CHAINS)
            accepted &= shape >= _MIN_SHAPE
            self.shape[accepted], self.mean[accepted] = shape[accepted], mean[accepted]
            current[accepted] = proposed[accepted]

    def _log_posterior(self, shape: Floats, mean: Floats) -> Floats:
        """Return the log density of ``(log a, log μ)``, up to a constant."""
        rate = shape / mean
        return (
            special.gammaln(shape[:, None] + self.levels) @ self.level_counts
            + len(self.half_freedom) * (shape * np.log(rate) - special.gammaln(shape))
            - np.vecdot(
                shape[:, None] + self.half_freedom, np.log(rate[:, None] + self.half_squares)
            )
            + (np.log(shape) - _SHAPE_PRIOR_RATE * shape)
            - _MEAN_PRIOR * (np.log(mean) + 1 / mean)
        )


def _checked(sample_variances: ArrayLike, degrees_of_freedom: ArrayLike) -> tuple[Floats, Floats]:
    variances = as_array("sample_variances", sample_variances, ndim=1, gaps=True)
    freedom = as_array("degrees_of_freedom", degrees_of_freedom)
    if freedom.shape not in ((), variances.shape) or (freedom < 0).any():
        raise InputError(
            f"degrees_of_freedom must be one non-negative number, or {len(variances)} of them."
        )
    freedom = np.broadcast_to(freedom, variances.shape)
    variances[freedom == 0] = 0
    if not (variances >= 0).all():
        raise InputError(
            f"Sample variance {np.argmin(variances >= 0)} is negative or missing. Give a station "
            "without replicates 0 degrees of freedom."
        )
    positive = variances > _ZERO * variances.max(initial=0.0)
    if not positive.any():
        raise InputError(
            "No station has replicates that differ, so error variances cannot be estimated. "
            "State the errors, or leave them to the nugget."
        )
    zero = (freedom > 0) & ~positive
    if zero.any():
        variances[zero] = variances[positive].min()
        warn(
            f"{zero.sum()} station(s) have identical replicates; their sample variance was raised "
            f"from 0 to the smallest of the others, {variances[positive].min():.3g}.",
            DataWarning,
        )
    return variances, freedom
