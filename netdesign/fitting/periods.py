"""Which of the stations' records lie in a period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netdesign.arrays import Floats, Indices
from netdesign.errors import InputError
from netdesign.inputs.spans import Moment, span
from netdesign.reading.cells import as_text

#: One time, an ISO week such as ``"1987-W27"``, or (first, last), both included; None for all.
Period = Any


@dataclass(frozen=True, eq=False)
class Timeline:
    """The distinct times of some records; records without times share a single one.

    Attributes
    ----------
    times : ndarray, shape (t,)
        In order, as dates or numbers.
    column : ndarray of int, shape (records,)
        The position of each record's time.
    chosen : ndarray of bool, shape (t,)
        The times in the period.
    ends : tuple
        The period's first and last moment as they were given, or else the records' own.
    """

    times: NDArray[Any]
    column: Indices
    chosen: NDArray[np.bool_]
    ends: tuple[Moment, Moment]

    @classmethod
    def of(cls, records: pd.DataFrame, period: Period = None) -> Timeline:
        """Place `Stations.records` in time, refusing a period that holds none of them."""
        stamps = records["time"].to_numpy() if "time" in records else np.zeros(len(records))
        times, column = np.unique(stamps, return_inverse=True)
        if period is None:
            return cls(times, column, np.ones(len(times), dtype=bool), (times[0], times[-1]))
        ends = ends_of(period)
        return cls(times, column, _within(times, ends, period), (ends[0], ends[-1]))

    @property
    def inside(self) -> NDArray[np.bool_]:
        """Whether each record lies in the period."""
        return self.chosen[self.column]

    @property
    def elapsed(self) -> Floats:
        """The times as numbers from the first; days if they are dates."""
        elapsed = self.times - self.times[0]
        return elapsed / np.timedelta64(1, "D") if elapsed.dtype.kind == "m" else elapsed * 1.0

    def describe(self) -> dict[str, Any]:
        """Return the first and last time in the period, and the count of them."""
        times = self.times[self.chosen]
        return {"first": as_text(times[0]), "last": as_text(times[-1]), "periods": len(times)}


def ends_of(period: Period) -> list[Moment]:
    """Return a period as a list of its one moment, or of its first and last."""
    return (
        list(period) if isinstance(period, Sequence) and not isinstance(period, str) else [period]
    )


def _within(times: NDArray[Any], ends: list[Any], period: Period) -> NDArray[np.bool_]:
    try:
        if len(ends) > 2:
            raise ValueError
        if np.issubdtype(times.dtype, np.datetime64):
            chosen = (times >= span(ends[0])[0]) & (times < span(ends[-1])[1])
        else:
            chosen = (times >= float(ends[0])) & (times <= float(ends[-1]))
    except (ValueError, TypeError, IndexError):
        raise InputError(
            f"The period {period!r} is not understood. Give one time or [first, last], with dates "
            "as '1987-07-04', '1987-W27', '1987-07' or '1987'."
        ) from None
    if not chosen.any():
        first, last = as_text(times[0]), as_text(times[-1])
        raise InputError(
            f"No record lies in the period {period!r}. They run from {first} to {last}."
        )
    return chosen
