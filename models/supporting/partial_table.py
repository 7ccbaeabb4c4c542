"""Cell probabilities of a two-way table in which some cases lack a row or a column."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.models.supporting.arguments import as_array
from netdesign.models.supporting.em import EMResult, accelerated_em

__all__ = ["fit_partial_table"]


def fit_partial_table(
    complete: ArrayLike,
    row_only: ArrayLike | None = None,
    column_only: ArrayLike | None = None,
    *,
    tolerance: float = 1e-6,
    accelerate: bool = True,
    max_iterations: int = 10_000,
) -> EMResult:
    """Maximise the multinomial likelihood of a partially classified table.

    Each EM step is ``θ_ij ← (n_ij + r_i θ_ij/θ_i+ + c_j θ_ij/θ_+j) / N``, starting from the
    proportions of the complete cases. Classifications are taken to be missing at random.

    Parameters
    ----------
    complete : array_like, shape (rows, columns)
        Counts ``n`` of fully classified cases.
    row_only, column_only : array_like, shapes (rows,) and (columns,), optional
        Counts ``r`` and ``c`` of cases known by one classification only.
    tolerance, accelerate, max_iterations
        As in `accelerated_em`.

    Returns
    -------
    EMResult
        Its `estimate` holds the cell probabilities, shape (rows, columns).
    """
    cells = as_array("complete", complete, ndim=2)
    rows = _margin("row_only", row_only, cells.shape[0])[:, None]
    columns = _margin("column_only", column_only, cells.shape[1])
    if (cells < 0).any() or not cells.any():
        raise InputError("complete must hold non-negative counts, at least one of them positive.")
    total = cells.sum() + rows.sum() + columns.sum()

    def step(table: Floats) -> Floats:
        by_row = rows / np.where(rows > 0, table.sum(axis=1, keepdims=True), 1)
        by_column = columns / np.where(columns > 0, table.sum(axis=0), 1)
        return (cells + table * (by_row + by_column)) / total

    # EM cannot leave zero, and an empty cell may still deserve partly classified cases.
    start = np.where(cells > 0, cells, 0.5)
    return accelerated_em(
        step,
        start / start.sum(),
        tolerance,
        accelerate=accelerate,
        is_valid=lambda table: bool((table >= 0).all()),
        max_iterations=max_iterations,
    )


def _margin(name: str, counts: ArrayLike | None, size: int) -> Floats:
    margin = np.zeros(size) if counts is None else as_array(name, counts)
    if margin.shape != (size,) or (margin < 0).any():
        raise InputError(f"{name} must hold {size} non-negative counts, not {margin}.")
    return margin
