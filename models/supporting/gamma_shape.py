"""The full conditional of a gamma shape, and its gamma approximation (J. W. Miller 2018)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from netdesign.arrays import Floats, Indices
from netdesign.errors import ConvergenceWarning, InputError, warn
from netdesign.models.arrays import Seed
from netdesign.models.supporting.arguments import as_array, as_count, frozen

__all__ = [
    "GammaShapeConditional",
    "ShapeDistances",
    "gamma_shape_conditional",
    "sample_gamma_mean",
]

_TOLERANCE = 1e-8
_MAX_ITERATIONS = 10
# Above this shape, differences of gamma functions lose digits and Stirling's series does not.
_LARGE_SHAPE = 100.0
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class ShapeDistances:
    """Distances between a true conditional f and its approximation g, one per shape.

    Attributes
    ----------
    total_variation : float or ndarray
        ``½ ∫ |f − g|``.
    kl_true_to_approximate, kl_approximate_to_true : float or ndarray
        ``∫ f log(f/g)`` and ``∫ g log(g/f)``, in nats.
    """

    total_variation: Floats
    kl_true_to_approximate: Floats
    kl_approximate_to_true: Floats


@dataclass(frozen=True, eq=False)
class GammaShapeConditional:
    """``Gamma(shape, rate)``, close to the full conditional of each gamma shape.

    Attributes
    ----------
    shape, rate : float or ndarray
        Numbers for one data set; arrays for a batch.
    iterations : int or ndarray
        Iterations that each took.
    """

    shape: Floats
    rate: Floats
    iterations: Indices
    _count: Floats = field(repr=False)
    _prior_shape: Floats = field(repr=False)
    _base_rate: Floats = field(repr=False)

    def sample(self, rng: Seed = 1) -> Floats:
        """Draw each shape from the approximation: an approximate Gibbs update.

        Pass one generator to successive updates; a repeated seed repeats the noise.
        """
        draws = np.random.default_rng(rng).standard_gamma(self.shape) / self.rate
        return np.maximum(draws, _TINY)

    def metropolis(self, current: ArrayLike, rng: Seed = 1, *, minimum: float = 0.0) -> Floats:
        """Update `current` shapes exactly, with the approximation as independence proposal.

        A positive `minimum` truncates the prior: proposals below it are rejected.
        """
        generator = np.random.default_rng(rng)
        shapes = _positive("current", current)
        if shapes.shape not in ((), np.shape(self.shape)):
            raise InputError(f"current must have shape {np.shape(self.shape)}, not {shapes.shape}.")
        proposal = self.sample(generator)
        loss = self._log_weight(shapes) - self._log_weight(proposal)
        accepted = (loss <= generator.standard_exponential(np.shape(loss))) & (proposal >= minimum)
        return np.where(accepted, proposal, shapes)[()]

    def distances(self, points: int = 10_000) -> ShapeDistances:
        """Measure the approximation, by importance sampling at `points` midpoint quantiles."""
        points = as_count("points", points, minimum=2)
        levels = ((np.arange(points) + 0.5) / points).reshape(-1, *[1] * np.ndim(self.shape))
        quantiles = np.maximum(special.gammaincinv(self.shape, levels) / self.rate, _TINY)
        log_ratio = self._log_weight(quantiles)
        log_ratio -= special.logsumexp(log_ratio, axis=0) - np.log(points)
        ratio = np.exp(log_ratio)
        return ShapeDistances(
            total_variation=frozen(np.abs(ratio - 1).mean(axis=0) / 2),
            kl_true_to_approximate=frozen((ratio * log_ratio).mean(axis=0)),
            kl_approximate_to_true=frozen(-log_ratio.mean(axis=0)),
        )

    def _log_weight(self, shapes: Floats) -> Floats:
        """Return log(true density / approximate density), up to a constant."""
        return (
            self._count * _log_normaliser(shapes)
            + (self._prior_shape - self.shape) * np.log(shapes)
            + (self.rate - self._base_rate) * shapes
        )


def gamma_shape_conditional(
    x: ArrayLike | None = None,
    mean: ArrayLike = 1.0,
    prior_shape: ArrayLike = 1.0,
    prior_rate: ArrayLike = 1.0,
    *,
    log_x: ArrayLike | None = None,
) -> GammaShapeConditional:
    """Approximate the conditional law of a, for ``x ~ Gamma(a, rate a/μ)``, by ``Gamma(A, B)``.

    With prior ``Gamma(a₀, b₀)`` and ``T = Σ (x/μ − log(x/μ) − 1)``, the first two derivatives
    of the log densities are matched at ``a = A/B`` until that point settles::

        A = a₀ − na + na²ψ′(a)
        B = b₀ + (A − a₀)/a − n log a + nψ(a) + T

    Parameters
    ----------
    x : array_like, shape (..., n)
        Positive data, one set for each shape along the last axis. NaN pads shorter sets.
    mean, prior_shape, prior_rate : array_like, broadcastable with (...)
        μ (in the units of x), a₀ and b₀.
    log_x : array_like, shape (..., n), optional
        The logarithm of the data, instead of `x`: draws at small shapes underflow to zero.

    Examples
    --------
    >>> law = gamma_shape_conditional([[0.5, 1.2, 2.0], [0.9, 1.0, 1.1]], mean=1.0)
    >>> law.sample(rng=1).shape
    (2,)
    """
    logs = _log_data(x, log_x)
    means, prior_shapes, prior_rates = _per_set(
        logs, mean=mean, prior_shape=prior_shape, prior_rate=prior_rate
    )
    log_ratio = logs - np.log(means)[..., None]
    seen = ~np.isnan(log_ratio)
    count = seen.sum(axis=-1).astype(float)
    with np.errstate(over="ignore"):
        base_rate = prior_rates + np.sum(np.expm1(log_ratio) - log_ratio, axis=-1, where=seen)
    if not np.isfinite(base_rate).all():
        raise InputError("x / mean overflows. Check that both are in the same units.")

    shape, rate = np.ravel(prior_shapes + count / 2), np.array(base_rate).ravel()
    iterations = np.zeros(shape.shape, dtype=np.intp)
    active = np.arange(len(shape))
    for _ in range(_MAX_ITERATIONS):
        point = shape[active] / rate[active]
        shape_gain, rate_gain = count.flat[active] * _gains(point)
        shape[active] = prior_shapes.flat[active] + shape_gain
        rate[active] = base_rate.flat[active] + rate_gain
        iterations[active] += 1
        active = active[np.abs(point * rate[active] / shape[active] - 1) >= _TOLERANCE]
        if not len(active):
            break
    else:
        warn(
            f"The approximation to {len(active)} gamma shape(s) had not settled after "
            f"{_MAX_ITERATIONS} iterations. Metropolis updates remain exact.",
            ConvergenceWarning,
        )
    return GammaShapeConditional(
        shape=frozen(shape.reshape(count.shape)),
        rate=frozen(rate.reshape(count.shape)),
        iterations=frozen(iterations.reshape(count.shape)),
        _count=count,
        _prior_shape=prior_shapes,
        _base_rate=base_rate,
    )


def sample_gamma_mean(
    x: ArrayLike | None = None,
    shape: ArrayLike = 1.0,
    prior_shape: ArrayLike = 1.0,
    prior_scale: ArrayLike = 1.0,
    rng: Seed = 1,
    *,
    log_x: ArrayLike | None = None,
) -> Floats:
    """Draw μ, for ``x ~ Gamma(a, rate a/μ)``, from ``InverseGamma(c + na, d + a Σx)``.

    Parameters
    ----------
    x, log_x : array_like, shape (..., n)
        As in `gamma_shape_conditional`.
    shape, prior_shape, prior_scale : array_like, broadcastable with (...)
        a, and the c and d (in the units of x) of the inverse-gamma prior on μ.
    rng : numpy.random.Generator or int

    Returns
    -------
    float or ndarray, shape (...)
    """
    logs = _log_data(x, log_x)
    shapes, prior_shapes, prior_scales = _per_set(
        logs, shape=shape, prior_shape=prior_shape, prior_scale=prior_scale
    )
    count = np.isfinite(logs).sum(axis=-1)
    draws = np.random.default_rng(rng).standard_gamma(prior_shapes + count * shapes)
    return (prior_scales + shapes * np.nansum(np.exp(logs), axis=-1)) / np.maximum(draws, _TINY)


def _gains(shapes: Floats) -> Floats:
    """Return what one observation adds to A and to B: ``a²ψ′ − a`` and ``aψ′ − 1 − log a + ψ``."""
    # The recurrences for ψ and ψ′ cancel their poles at zero analytically.
    small = np.minimum(shapes, _LARGE_SHAPE)
    slope = small * special.zeta(2, small + 1) - 1
    direct = [1 + small * slope, slope - np.log(small) + special.digamma(small + 1)]
    u = 1 / np.maximum(shapes, _LARGE_SHAPE)
    square = u * u
    series = [
        1 / 2 + u * (1 / 6 - square * (1 / 30 - square / 42)),
        square * (1 / 12 - square * (1 / 40 - square * 5 / 252)),
    ]
    return np.where(shapes < _LARGE_SHAPE, direct, series)


def _log_normaliser(shapes: Floats) -> Floats:
    """Return ``a log a − a − log Γ(a)``."""
    small, large = np.minimum(shapes, _LARGE_SHAPE), np.maximum(shapes, _LARGE_SHAPE)
    direct = small * np.log(small) - small - special.gammaln(small)
    series = np.log(large / (2 * np.pi)) / 2 - (1 - large**-2 / 30) / (12 * large)
    return np.where(shapes < _LARGE_SHAPE, direct, series)


def _log_data(x: ArrayLike | None, log_x: ArrayLike | None) -> Floats:
    if x is None and log_x is not None:
        return np.atleast_1d(as_array("log_x", log_x, gaps=True))
    if x is None or log_x is not None:
        raise InputError("Give the data as either x or log_x.")
    data = np.atleast_1d(as_array("x", x, gaps=True))
    if (data <= 0).any():
        raise InputError("x must be positive. If values underflowed to zero, pass log_x instead.")
    return np.log(data)


def _positive(name: str, values: ArrayLike) -> Floats:
    array = as_array(name, values)
    if (array <= 0).any():
        raise InputError(f"{name} must be positive, but holds {array.min():g}.")
    return array


def _per_set(data: Floats, **parameters: ArrayLike) -> list[Floats]:
    """Check positive parameters, and broadcast them to one value for each data set."""
    arrays = {name: _positive(name, values) for name, values in parameters.items()}
    try:
        batch = np.broadcast_shapes(data.shape[:-1], *(array.shape for array in arrays.values()))
    except ValueError as error:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"The data hold sets of shape {data.shape[:-1]} along their last axis, which does "
            f"not match {shapes}. Give one number, or one for each set."
        ) from error
    return [np.broadcast_to(array, batch) for array in arrays.values()]
