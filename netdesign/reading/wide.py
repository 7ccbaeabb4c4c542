"""Time records with a column for each period."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netdesign.errors import InputError
from netdesign.reading.dates import parse_times
from netdesign.reading.measurements import Measurements, read_measurements
from netdesign.reading.table import Table

__all__ = ["period_headers", "period_stem", "stack_periods", "wide_periods"]

_STEM_AND_PERIOD = re.compile(
    r"(\D*?|.*?[_ ])((?:1[89]|2[01])\d\d(?:\D?\d\d?\D?\d?\d?|\W?Q\d)?(?:[ T][\d:]+)?)"
)


def period_stem(header: str) -> str:
    """Return what comes before the period in a header such as ``pm25_2020``."""
    match = _STEM_AND_PERIOD.fullmatch(header)
    return match[1] if match else ""


def period_headers(table: Table) -> list[str]:
    """Return the headers that are dates or years, bare or after one shared prefix."""
    dated = [
        header
        for header in table.headers
        if re.fullmatch(
            r"\d\d?[./ -](\d\d?|[A-Za-z]{3,9})[./ -]\d{2,4}|[A-Za-z]{3,9}[ -]\d{4}", header
        )
    ]
    stems: dict[str, list[str]] = {}
    for header in table.headers:
        if match := _STEM_AND_PERIOD.fullmatch(header):
            stems.setdefault(match[1], []).append(header)
    series = [headers for headers in stems.values() if len(headers) > 1]
    if len(dated) > max(map(len, series), default=1):
        return dated
    return series[0] if len(series) == 1 else []


def wide_periods(
    table: Table, wide: bool | Sequence[str], date_format: str | None
) -> tuple[list[str], NDArray[Any], str]:
    """Return the columns of wide time records, the time of each, and a note."""
    if isinstance(wide, str):
        wide = [wide]
    headers = period_headers(table) if isinstance(wide, bool) else [table.header(c) for c in wide]
    if not headers:
        raise InputError(
            f"{table.source}: wide = true needs one series of columns headed by dates or years. "
            'List the columns instead, like wide = ["jan", "feb"].'
        )
    stems = {period_stem(header) for header in headers}
    start = len(stems.pop()) if len(stems) == 1 and not date_format else 0
    texts = [header[start:] for header in headers]
    if not all(re.search(r"\d", text) for text in texts) and not date_format:
        return headers, np.arange(1.0, len(headers) + 1), "Periods are numbered in column order."
    times, note = parse_times(
        texts, lambda n: f"{table.source}, header '{headers[n]}'", date_format
    )
    return headers, times, note


def stack_periods(table: Table, headers: list[str], limit: str | float | None) -> Measurements:
    """Read wide records, one period after another."""
    parts = [read_measurements(table, header, None, limit) for header in headers]
    return replace(
        parts[0],
        values=np.concatenate([part.values for part in parts]),
        side=np.concatenate([part.side for part in parts]),
    )
