"""Factorisation of covariance matrices in the space of contrasts.

Working where the trend has been projected out makes generalised covariances ordinary, and keeps
the factorisation accurate when the range is far longer than the network.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from netdesign.arrays import Floats
from netdesign.errors import NumericalError

_LARGEST_CONDITION = 1e11
_HARMLESS_JITTER = 1e-5
_JITTERS = (0.0, 1e-9, 1e-7, 1e-5)


class Factors(NamedTuple):
    """The factors of b matrices V."""

    whitener: Floats  #: F with ``W = FᵀF``, (b, n, n)
    log_determinant: Floats  #: ``log|V| + log|XᵀV⁻¹X|``
    jitter: Floats  #: the variance added to make V safely positive; inf if none sufficed
    #: To subtract from a log density. Jitter that is not negligible beside the contrasts' variance
    #: is a nugget that nobody asked for, and must not make a singular model look like a good fit.
    penalty: Floats


class Contrasts:
    """The space orthogonal to the columns of a trend matrix X, shape (n, p)."""

    def __init__(self, trend: Floats) -> None:
        count, self.terms = trend.shape
        self.degrees = count - self.terms
        if self.degrees < 0:
            raise NumericalError(f"{count} sites cannot determine {self.terms} trend terms.")
        self.basis, triangle = np.linalg.qr(trend)
        pivots = np.abs(np.diag(triangle))
        if np.any(pivots <= 1e-9 * np.linalg.norm(trend, axis=0)):
            raise NumericalError("The trend's terms are collinear at these sites.")
        self.pseudo_inverse = np.linalg.solve(triangle, self.basis.T)
        self._log_gram = 2 * np.log(pivots).sum()

    def residuals(self, values: Floats) -> Floats:
        """Return the ordinary least-squares residuals of values, shape (n, ...)."""
        return values - self.basis @ (self.basis.T @ values)

    def factor(self, matrices: Floats) -> Factors:
        """Factor covariance matrices, shape (b, n, n)."""
        basis = self.basis
        mapped = matrices @ basis
        inner = basis.T @ mapped
        trace = np.einsum("bii->b", matrices)
        spread = (trace - np.einsum("bii->b", inner)) / max(self.degrees, 1) + (self.degrees == 0)
        # Rounding error goes with V itself, which at a long range dwarfs its contrasts.
        level = np.maximum(spread, 0.1 * trace / len(basis))
        # PVP + level·QQᵀ is positive definite, and its inverse is W + QQᵀ/level.
        half = mapped - basis @ (inner + level[:, None, None] * np.eye(self.terms)) / 2
        both = np.broadcast_to(basis, half.shape)
        left, right = np.concatenate([half, both], 2), np.concatenate([both, half], 2)
        shifted = left @ right.swapaxes(1, 2)
        np.subtract(matrices, shifted, out=shifted)
        jitter = np.array([_invert_factor(*each) for each in zip(shifted, level, strict=True)])
        level = np.where(np.isfinite(jitter), level, 1.0)
        log_determinant = -2 * np.log(np.einsum("bii->bi", shifted)).sum(axis=1)
        log_determinant += self._log_gram - self.terms * np.log(level)
        shifted -= (shifted @ basis) @ basis.T
        distortion = jitter / np.maximum(spread, 1e-15 * level) / _HARMLESS_JITTER
        return Factors(shifted, log_determinant, jitter, len(basis) * np.log1p(distortion**2))


def _invert_factor(matrix: Floats, level: float) -> float:
    """Overwrite `matrix` with the inverse of its lower Cholesky factor; return the jitter."""
    for share in _JITTERS if level > 0 else ():
        padded = matrix + share * level * np.eye(len(matrix)) if share else matrix
        upper, failed = dpotrf(padded.T, lower=0)
        if failed:
            continue
        inverse = dtrtri(upper, lower=0, overwrite_c=1)[0].T
        if np.vdot(inverse, inverse) * level < _LARGEST_CONDITION:
            matrix[...] = inverse
            return share * level
    matrix[...] = np.eye(len(matrix))
    return np.inf
