"""Argument checks common to the supporting methods."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netdesign.arrays import Floats
from netdesign.errors import InputError

__all__ = ["as_array", "as_count", "frozen"]


def as_array(
    name: str,
    values: ArrayLike,
    *,
    ndim: int | None = None,
    gaps: bool = False,
    infinite: bool = False,
) -> Floats:
    """Copy `values` to a float array, refusing NaN and infinities unless they are allowed."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}.") from error
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}.")
    if not gaps and np.isnan(array).any():
        raise InputError(f"{name} holds missing values (NaN). Remove or replace them.")
    if not infinite and np.isinf(array).any():
        raise InputError(f"{name} holds infinite values. Remove or replace them.")
    return array


def as_count(name: str, value: int, minimum: int = 1) -> int:
    """Return `value` if it is a whole number of at least `minimum`."""
    if not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return operator.index(value)


def frozen(values: ArrayLike) -> Any:
    """Return a read-only copy of an array, or a Python number if it has no axes."""
    array = np.array(values)
    array.flags.writeable = False
    return array if array.ndim else array.item()
