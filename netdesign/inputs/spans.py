"""Spans of time, and which of a covariate's times fall within one."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netdesign.errors import InputError
from netdesign.reading.cells import as_text

__all__ = ["Moment", "span", "times_within"]

#: A date or time, ISO text for a day, week, month or year, or the number of a period.
Moment = str | float | datetime.date | np.datetime64


def span(moment: Moment) -> tuple[np.datetime64, np.datetime64]:
    """Return the start and the open end of a day, week, month or year written in ISO form."""
    # A Timestamp cannot be only a date, so midnight stands for the whole day.
    text = as_text(moment).strip()
    if week := re.fullmatch(r"(\d{4})-W(\d\d?)", text):
        monday = np.datetime64(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1))
        return monday, monday + np.timedelta64(7, "D")
    start = np.datetime64(text)
    return start, start + np.timedelta64(1, np.datetime_data(start.dtype)[0])  # type: ignore[call-overload]


def times_within(
    times: NDArray[Any], first: Moment, last: Moment, source: str, ends: NDArray[Any] | None = None
) -> NDArray[np.bool_]:
    """Mark the times from `first` to `last`, both included, and refuse a span that has none.

    With `ends`, each time starts an interval, which counts if it overlaps the span.
    """
    asked = as_text(first) if first == last else f"{as_text(first)} to {as_text(last)}"
    known = times[times == times]
    held = f"from {as_text(known.min())} to {as_text(known.max())}" if len(known) else "nowhere"
    try:
        if np.issubdtype(times.dtype, np.datetime64):
            start, stop = span(first)[0], span(last)[1]
            chosen = (times < stop) & (times >= start if ends is None else ends > start)
        else:
            chosen = (times >= float(as_text(first))) & (times <= float(as_text(last)))
    except ValueError:
        raise InputError(
            f"The times of {source} run {held}, and cannot be compared with {asked}. Write both as "
            "dates, or both as numbers."
        ) from None
    if not chosen.any():
        raise InputError(
            f"{source} has no time in the period {asked}; its times run {held}. Choose another "
            "period, or give a covariate that covers it or has no times."
        )
    return chosen
