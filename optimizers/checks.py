"""Checks of arguments, and the wording of numbers in messages."""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from netdesign.arrays import Indices, Mask
from netdesign.errors import InputError


def as_indices(values: ArrayLike, what: str, size: int | None = None) -> Indices:
    """Return `values` as indices into a pool of `size` sites."""
    array = np.asarray(sorted(values) if isinstance(values, set | frozenset) else values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"Give the {what} as a list of integer indices, not a mask or floats.")
    outside = (array < 0) if size is None else (array < 0) | (array >= size)
    if outside.any():
        raise InputError(
            f"The {what} include index {array[outside][0]}, which is not in the pool of sites."
        )
    return array.astype(np.intp)


def as_mask(values: ArrayLike | None, size: int, what: str) -> Mask:
    """Return a copy of `values` as one flag per site; None flags no site."""
    mask = np.zeros(size, dtype=bool) if values is None else np.array(values)
    if mask.shape != (size,) or (size and mask.dtype != bool):
        raise InputError(
            f"Give '{what}' as {size:,} booleans, one for each site, "
            f"not {mask.dtype} of shape {mask.shape}."
        )
    return mask.astype(bool, copy=False)


def as_range(bounds: tuple[int, int], what: str) -> tuple[int, int]:
    """Return `bounds` as whole numbers with 0 <= least <= most."""
    is_pair = np.shape(bounds) == (2,) and all(isinstance(bound, Integral) for bound in bounds)
    if not is_pair or not 0 <= bounds[0] <= bounds[1]:
        raise InputError(
            f"Give the number of {what} as whole numbers with 0 <= least <= most, not {bounds}."
        )
    return int(bounds[0]), int(bounds[1])


def require_count(value: object, what: str) -> None:
    """Raise `InputError` unless `value` is a whole number of at least 1."""
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"'{what}' must be a whole number of 1 or more, not {value!r}.")


def require_positive(value: object, what: str) -> None:
    """Raise `InputError` unless `value` is a finite number above 0."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"'{what}' must be a number above 0, not {value!r}.")


def ranged(bounds: tuple[int, int]) -> str:
    """Write "3" or "2 to 5"."""
    return f"{bounds[0]:,}" if bounds[0] == bounds[1] else f"{bounds[0]:,} to {bounds[1]:,}"


def money(amount: float) -> str:
    """Write an amount in full, with thousands marked."""
    return f"{amount:,.12g}"
