"""Mean and covariance of multivariate normal data with gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from netdesign.arrays import Floats
from netdesign.errors import InputError, ModelWarning, warn
from netdesign.models.supporting.arguments import as_array, frozen
from netdesign.models.supporting.em import accelerated_em
from netdesign.models.supporting.gaps import Gaps, definite_inverse

__all__ = ["IncompleteNormalFit", "fit_incomplete_normal"]


@dataclass(frozen=True, eq=False)
class IncompleteNormalFit:
    """Maximum likelihood estimates from incomplete normal data.

    Attributes
    ----------
    mean : ndarray, shape (d,)
    covariance : ndarray, shape (d, d)
    filled : ndarray, shape (cases, d)
        The data with each gap replaced by its conditional mean.
    iterations : int
    converged : bool
    """

    mean: Floats
    covariance: Floats
    filled: Floats
    iterations: int
    converged: bool


def fit_incomplete_normal(
    values: ArrayLike,
    *,
    tolerance: float = 1e-8,
    accelerate: bool = True,
    max_iterations: int = 10_000,
) -> IncompleteNormalFit:
    """Fit ``N(μ, Σ)`` with unstructured Σ to data missing at random.

    Each EM step fills the gaps with their conditional means, takes the moments of the result
    and adds the mean conditional covariance of the gaps to Σ (Dempster, Laird and Rubin 1977).

    Parameters
    ----------
    values : array_like, shape (cases, d)
        NaN marks a gap.
    tolerance : float
        In units of each variable's observed standard deviation.
    accelerate, max_iterations
        As in `accelerated_em`.
    """
    data = as_array("values", values, ndim=2, gaps=True)
    seen = ~np.isnan(data)
    cases, size = data.shape
    if not 0 < size < seen.any(axis=1).sum():
        raise InputError(
            f"values needs more recorded rows than columns; its shape is {data.shape}."
        )
    varies = np.fmax.reduce(data) > np.fmin.reduce(data)
    if not varies.all():
        raise InputError(f"Column {varies.argmin()} has fewer than two distinct values. Drop it.")
    if not (seen.T @ seen).all():
        warn(
            "Some pairs of columns are never recorded together, so the data do not determine "
            "their covariance.",
            ModelWarning,
        )
    centre, spread = np.nanmean(data, axis=0), np.nanstd(data, axis=0)
    standard = ((data - centre) / spread).T
    gaps = Gaps.of(~seen.T)

    def fill(mean: Floats, precision: Floats) -> Floats:
        return mean[:, None] + gaps.fill(standard - mean[:, None], precision)

    def step(moments: Floats) -> Floats:
        precision, _ = definite_inverse(moments[1:])
        filled = fill(moments[0], precision)
        unseen = gaps.covariance_sums(precision, np.full((1, cases), 1 / cases))[0]
        return np.vstack([filled.mean(axis=1), np.cov(filled, bias=True) + unseen])

    result = accelerated_em(
        step,
        np.vstack([np.zeros(size), np.eye(size)]),
        tolerance,
        accelerate=accelerate,
        is_valid=lambda moments: bool(np.linalg.eigvalsh(moments[1:])[0] > 0),
        max_iterations=max_iterations,
    )
    mean, covariance = result.estimate[0], result.estimate[1:]
    filled = centre + spread * fill(mean, definite_inverse(covariance)[0]).T
    return IncompleteNormalFit(
        mean=frozen(centre + spread * mean),
        covariance=frozen(covariance * np.outer(spread, spread)),
        filled=frozen(np.where(seen, data, filled)),
        iterations=result.iterations,
        converged=result.converged,
    )
