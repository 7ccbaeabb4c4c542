"""The spatial covariance of one period's errors in the space-time model, and its M step."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from netdesign.arrays import Floats
from netdesign.models.supporting.gaps import definite_inverse

__all__ = ["PeriodErrors"]

# Co-located stations with identical records would otherwise drive the nugget to zero.
_MIN_NUGGET = 1e-4
# Weak normal penalties keep both parameters finite and determined when the errors are pure
# nugget, have no nugget, or have an unbounded range.
_PENALTY_PRECISION = 1 / 2.0**2


class PeriodErrors:
    """Exponential plus nugget covariance, up to scale, seen through contrasts of stations.

    ``C = ν I + (1 − ν) exp(−φd) / (1 − exp(−φ))`` has semivariance 1 at ``d = 1`` for every φ,
    so its parameters stay nearly orthogonal to the scale as the range ``1/φ`` grows.

    Parameters
    ----------
    distances : ndarray, shape (n, n)
        In units of a typical distance between stations.
    parameters : ndarray, shape (2,)
        ``logit ν`` and ``log φ``.

    Attributes
    ----------
    precision : ndarray, shape (n, n)
        ``W = C⁻¹ − C⁻¹11ᵀC⁻¹ / 1ᵀC⁻¹1``, the precision once a free period effect is removed.
    """

    def __init__(self, distances: Floats, parameters: Floats) -> None:
        self.distances, self.parameters = distances, parameters
        self.nugget = _MIN_NUGGET + (1 - _MIN_NUGGET) * float(expit(parameters[0]))
        self.decay = float(np.exp(parameters[1]))
        self.sill = (1 - self.nugget) / -float(np.expm1(-self.decay))
        self.correlation = np.exp(-self.decay * distances)
        self.covariance = self.sill * self.correlation + self.nugget * np.eye(len(distances))
        inverse, log_determinant = definite_inverse(self.covariance)
        totals = inverse.sum(axis=0)
        self.precision = inverse - np.outer(totals, totals / totals.sum())
        self.log_determinant = log_determinant + float(np.log(totals.sum()))

    def improved(self, excess: Floats, periods: int) -> PeriodErrors:
        """Take a scoring step that raises the expected complete-data likelihood.

        `excess` is ``W S W − periods · W``, for expected sums of squares S of the errors in
        units of the current scale.
        """
        contrasts = len(excess) - 1
        slopes = self._derivatives()
        products = [self.precision @ slope for slope in slopes]
        traces = np.array([product.trace() for product in products])
        crossed = np.array([[np.sum(a * b.T) for a in products] for b in products])
        information = periods / 2 * (crossed - np.outer(traces, traces) / contrasts)
        score = np.array([np.vdot(excess, slope) / 2 for slope in slopes])
        step = np.linalg.solve(
            information + _PENALTY_PRECISION * np.eye(2),
            score - _PENALTY_PRECISION * self.parameters,
        )
        step /= max(1.0, np.abs(step).max())
        squares = self.covariance @ (excess + periods * self.precision) @ self.covariance
        current = self._loss(squares, periods)
        for _ in range(8):
            candidate = PeriodErrors(self.distances, self.parameters + step)
            # Tiny steps change the loss by less than its rounding error.
            if np.abs(step).max() < 1e-6 or candidate._loss(squares, periods) <= current:
                return candidate
            step /= 2
        return self

    def _loss(self, squares: Floats, periods: int) -> float:
        """−2 × the expected log likelihood, penalised, with the scale profiled out."""
        misfit = (len(squares) - 1) * np.log(np.vdot(self.precision, squares))
        penalty = _PENALTY_PRECISION * self.parameters @ self.parameters
        return float(periods * (self.log_determinant + misfit) + penalty)

    def _derivatives(self) -> tuple[Floats, Floats]:
        reach = -np.expm1(-self.decay)
        nugget_slope = (1 - self.nugget) * expit(self.parameters[0])
        by_nugget = nugget_slope * (np.eye(len(self.distances)) - self.correlation / reach)
        by_decay = -self.sill * self.decay * self.correlation * (self.distances + 1 / reach - 1)
        return by_nugget, by_decay
