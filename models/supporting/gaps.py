"""Conditional laws of the gaps in Gaussian vectors, one factorisation per pattern of gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from netdesign.arrays import Floats, Indices
from netdesign.errors import NumericalError

__all__ = ["Gaps", "definite_inverse"]


def definite_inverse(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse and the log determinant of a positive definite matrix."""
    factor = _cholesky(matrix)
    triangle, _ = lapack.dpotri(factor, lower=True)
    inverse = triangle + triangle.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse, 2 * float(np.log(factor.diagonal()).sum())


def _cholesky(matrix: Floats) -> Floats:
    factor, failure = lapack.dpotrf(matrix, lower=True, clean=True)
    if failure:
        raise NumericalError(
            "A covariance became singular while gaps were being filled. Remove series that "
            "repeat or are exact combinations of others, or that have very few records."
        )
    return factor


@dataclass(frozen=True, eq=False)
class Gaps:
    """The columns of a variables × cases array, grouped by the rows that they lack.

    Given precision P and zero mean, the missing block m of a column has covariance ``P_mm⁻¹``
    and mean ``−P_mm⁻¹ P_mo y_o``, so the work grows with the gaps and not with the records.
    """

    patterns: tuple[tuple[Indices, Indices], ...]

    @classmethod
    def of(cls, missing: NDArray[np.bool_]) -> Gaps:
        """Group the columns of a mask that is true at the gaps."""
        columns: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(missing.any(axis=0)):
            columns.setdefault(missing[:, column].tobytes(), []).append(int(column))
        return cls(
            tuple(
                (np.flatnonzero(missing[:, same[0]]), np.array(same)) for same in columns.values()
            )
        )

    def fill(
        self, residuals: Floats, precision: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        """Replace each NaN by its conditional mean or, given `rng`, by a conditional draw.

        `residuals` may have a third axis, of versions that share their gaps.
        """
        filled = np.nan_to_num(residuals)
        weighted = np.tensordot(precision, filled, 1)
        for rows, columns in self.patterns:
            factor = _cholesky(precision[rows[:, None], rows])
            gaps = rows[:, None], columns
            block = weighted[gaps]
            target = -block.reshape(len(rows), -1)
            if rng is not None:
                target += factor @ rng.standard_normal(target.shape)
            filled[gaps] = lapack.dpotrs(factor, target, lower=True)[0].reshape(block.shape)
        return filled

    def covariance_sums(self, precision: Floats, weights: Floats) -> Floats:
        """Sum the columns' conditional covariances, once per row of `weights`: (k, n, n)."""
        size = len(precision)
        sums = np.zeros((len(weights), size * size))
        for rows, columns in self.patterns:
            if not weights[:, columns].any():
                continue
            cells = size * rows[:, None] + rows
            covariance = definite_inverse(precision.take(cells))[0].ravel()
            for total, weight in zip(sums, weights[:, columns].sum(axis=1), strict=True):
                np.add.at(total, cells.ravel(), weight * covariance)
        return sums.reshape(-1, size, size)
