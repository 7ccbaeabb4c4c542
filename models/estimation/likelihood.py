"""The Gaussian likelihood, restricted or full, with its analytic gradient."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netdesign.arrays import Floats
from netdesign.models import progress
from netdesign.models.estimation.search_space import SearchSpace


class Evaluation(NamedTuple):
    """The log-likelihood at one point, its gradient, and the best left-out amplitude."""

    value: float
    gradient: Floats
    factor: float
    penalty: float = 0.0  #: for jitter, already subtracted from `value`


class Likelihood:
    """``ℓ = −½ [log|V| + log|XᵀV⁻¹X| + YᵀWY + (n − p) log 2π]`` over a `SearchSpace`.

    The full likelihood drops the second term and has n for n − p. With values of shape (n, r),
    ℓ is averaged over the columns.
    """

    def __init__(self, space: SearchSpace, values: Floats, restricted: bool = True) -> None:
        self.space, self.restricted = space, restricted
        self._residuals = space.contrasts.residuals(values.reshape(len(values), -1))
        self._count = space.contrasts.degrees if restricted else len(values)
        self.evaluations = 0

    def __call__(self, point: Floats, order: int = 1) -> Evaluation:
        """Evaluate at a point; the gradient is computed only if `order` is 1."""
        self.evaluations += 1
        progress.step()
        space = self.space
        covariances = space.covariances(point[None], order)
        matrices = space.matrices(covariances)
        factors = space.contrasts.factor(matrices)
        whitener, log_determinant, jitter, penalty = (each[0] for each in factors)
        if not np.isfinite(jitter):
            return Evaluation(-math.inf, np.zeros_like(point), 1.0)
        whitened = whitener @ self._residuals
        columns = whitened.shape[1]
        squares = float(np.vdot(whitened, whitened)) / columns
        factor = squares / self._count if space.scale_free else 1.0
        trend_part: Floats | float = 0.0
        if not self.restricted:
            trend_log_determinant, trend_part = self._trend_terms(matrices[0], whitener)
            log_determinant += trend_log_determinant
        value = (
            -(log_determinant + self._count * math.log(2 * math.pi * factor) + squares / factor) / 2
        )
        gradient = np.zeros(len(covariances.slopes))
        if order:
            alpha = whitener.T @ whitened
            # ∂ℓ/∂u = ½ Σ (ααᵀ − W) ∘ ∂V/∂u, summed once per pair.
            score_matrix = np.dot(alpha / (factor * columns), alpha.T)
            score_matrix -= whitener.T @ whitener
            score_matrix -= trend_part
            on_pairs, on_diagonal = score_matrix.take(space.pair_index), score_matrix.trace() / 2
            for i, (pairs, nugget) in enumerate(covariances.slopes):
                gradient[i] = on_diagonal * nugget[0]
                if pairs is not None:
                    gradient[i] += pairs[0, 2:] @ on_pairs + pairs[0, 0] * on_diagonal
        return Evaluation(float(value - penalty), gradient, factor, float(penalty))

    def _trend_terms(self, matrix: Floats, whitener: Floats) -> tuple[float, Floats]:
        """Return ``−log|XᵀV⁻¹X|`` and ``V⁻¹ − W``."""
        least_squares = self.space.contrasts.pseudo_inverse
        mapped = matrix @ least_squares.T
        whitened = whitener @ mapped
        covariance = least_squares @ mapped - whitened.T @ whitened
        weights = least_squares.T - whitener.T @ whitened
        return np.linalg.slogdet(covariance)[1], weights @ np.linalg.solve(covariance, weights.T)
