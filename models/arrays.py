"""Small numerical tools that several models share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotri

from netdesign.arrays import Floats

Seed = int | np.random.Generator | np.random.SeedSequence | None

# glibc returns freed memory to the system until it has seen a block this large freed. Work arrays
# would otherwise be faulted in afresh for every chunk, which costs a third of the time.
np.empty(30_000_000, dtype=np.uint8)


def column_dots(left: Floats, right: Floats) -> Floats:
    """Return the dot products of matching columns of two (n, m) arrays."""
    return np.einsum("ij,ij->j", left, right)


def combine(coefficients: Iterable[float], terms: Iterable[Any]) -> Any:
    """Return ``Σ coefficient · term``, where None stands for a zero term or sum."""
    total = None
    for coefficient, term in zip(coefficients, terms, strict=True):
        if term is None:
            continue
        if total is None:
            total = coefficient * term
        else:
            total += coefficient * term
    return total


def inverse_root(information: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Factor the inverse of information matrices, shape (..., k, k), as ``rootᵀ root``.

    Returns the roots and whether each matrix is safely positive definite. The test is made on
    the correlation scale, so the parameters' units do not matter.
    """
    if information.shape[-1] == 0:
        return information, np.ones(information.shape[:-2], dtype=bool)
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    usable: Any = (diagonal > 0).all(axis=-1) & np.isfinite(information).all(axis=(-2, -1))
    scale = 1 / np.sqrt(np.where(usable[..., None], diagonal, 1.0))
    correlation = information * scale[..., :, None] * scale[..., None, :]
    correlation = np.where(usable[..., None, None], correlation, np.eye(diagonal.shape[-1]))
    values, vectors = np.linalg.eigh(correlation)
    usable = usable & (values[..., 0] > 1e-11)
    values = np.where(usable[..., None], values, 1.0)
    return vectors.swapaxes(-1, -2) / np.sqrt(values)[..., :, None] * scale[..., None, :], usable


def hermite_table(values: Floats, slopes: Floats, step: float) -> Floats:
    """Return cubic coefficients, shape (4, nodes), through equally spaced values and slopes.

    The last cell is constant, so positions clipped to the table's end need no special case.
    """
    table = np.zeros((4, len(values)))
    rise, left, right = np.diff(values), step * slopes[:-1], step * slopes[1:]
    table[0] = values
    table[1, :-1] = left
    table[2, :-1] = 3 * rise - 2 * left - right
    table[3, :-1] = left + right - 2 * rise
    return table


def look_up(tables: Sequence[Floats], position: Floats) -> list[Floats]:
    """Evaluate `hermite_table` tables at positions counted in cells; overwrites `position`."""
    cell = position.astype(np.intp)
    position -= cell
    scratch = np.empty_like(position)
    results = []
    for table in tables:
        result = table[3].take(cell, mode="clip")
        for coefficients in table[2::-1]:
            result *= position
            result += coefficients.take(cell, mode="clip", out=scratch)
        results.append(result)
    return results


def inverse_of_factor(factor: Floats) -> Floats:
    """Return ``(LLᵀ)⁻¹`` for a lower Cholesky factor L with zeros above; overwrites L."""
    lower = dpotri(factor, lower=1, overwrite_c=1)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse
