"""Dates in their usual spellings. Day against month is never guessed."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netdesign.errors import InputError
from netdesign.reading import names, numerals
from netdesign.reading.cells import as_text
from netdesign.reading.table import Table

__all__ = ["parse_times", "read_times", "start_of"]

_YEAR_LAST = re.compile(r"(\d{1,2})[./ -] ?(\d{1,2})[./ -] ?(\d{4}|\d{2})(?:,?[ T](.*))?")
_YEAR_FIRST = re.compile(r"(\d{4})[./_年-](\d{1,2})(?:[./_月-](\d{1,2})日?|月)?(?:[ T](.*))?")
_MONTH_YEAR = re.compile(r"(\d{1,2})[./-](\d{4})")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS.split(), 1) for end in (3, 9)}
_MEND = 'Say how dates are written, like date_format = "%d/%m/%Y" or "%m/%d/%Y".'
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def read_times(table: Table, column: str, date_format: str | None) -> tuple[NDArray[Any], str]:
    """Read a column of dates or numbered periods; also return a note on how it was read."""
    header = table.header(column)
    codes, texts = pd.factorize(table.texts(header))
    times, note = parse_times(
        list(texts),
        lambda code: table.place(int(np.argmax(codes == code)), header),
        date_format,
        serials=bool(re.search("dat|fecha", names.fold(header))),
        # The EPA's daily downloads always put the month first.
        day_first=False if table.has("AQS_PARAMETER_CODE") else None,
    )
    return times[codes], note


def parse_times(
    texts: Sequence[str],
    place: Callable[[int], str],
    date_format: str | None = None,
    *,
    serials: bool = False,
    day_first: bool | None = None,
) -> tuple[NDArray[Any], str]:
    """Turn distinct texts into ``datetime64``, or into floats if they number periods.

    `place` names the cell of a text, and `serials` allows a spreadsheet's day numbers.
    """
    written = pd.Series([None if numerals.is_missing(t) else t for t in texts], dtype=object)
    present = written.dropna()
    numbers = pd.to_numeric(present.str.replace(",", "."), errors="coerce")
    note = ""
    if date_format:
        try:
            times = pd.to_datetime(
                present, format=date_format, errors="coerce", utc="%z" in date_format
            )
        except (ValueError, re.error) as error:
            raise InputError(
                f"date_format = {date_format!r} is not valid: {error}. {_MEND}"
            ) from None
        # A workbook's true dates come as ISO text, whatever their look on the screen.
        iso = present[times.isna() & present.str.match(r"\d{4}-\d\d-\d\d")]
        times = times.dt.tz_localize(None).fillna(_parse(iso, "ISO8601"))
    elif len(present) and present.str.lower().isin(_MONTH_NUMBERS).all():
        months = written.str.lower().map(_MONTH_NUMBERS)
        return months.to_numpy(float), "Times are months, numbered from January."
    elif numbers.notna().all() and not present.str.fullmatch(r"\d\d\.(19|20)\d\d").all():
        compact = _COMPACT.get(len(present.iloc[0]), "")
        times = pd.to_datetime(present, format=compact or "%Y%m%d", errors="coerce")
        if not (compact and times.dt.year.between(1700, 2200).all()):
            if not (serials and numbers.between(10_000, 80_000).all()):
                return numbers.reindex(written.index).to_numpy(float), "Times are numbered periods."
            times = pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
            note = "Dates are a spreadsheet's day numbers, counted from 1900."
    else:
        times, note = _parse_spelt(present, place, day_first)
    if times.isna().any():
        position = times.index[times.isna()][0]
        like = f" like {date_format}" if date_format else ""
        raise InputError(f"{place(position)}: '{texts[position]}' is not a date{like}. {_MEND}")
    return times.reindex(written.index).to_numpy("datetime64[us]"), note


def start_of(moment: object, times: NDArray[Any], key: str) -> Any:
    """Return the start of a year, month, day or numbered period, to compare with `times`."""
    text, dated = as_text(moment), times.dtype.kind == "M"
    try:
        start = pd.to_datetime(text, format="ISO8601").tz_localize(None) if dated else float(text)
    except ValueError:
        start = np.nan
    if pd.isna(start):
        like = 'a date like "2023" or "2023-06-01"' if dated else "a number, as the times are"
        raise InputError(f"{key} = {moment!r} must be {like}.")
    return start if isinstance(start, float) else start.to_datetime64()


def _parse(texts: pd.Series, layout: str) -> pd.Series:
    """Keep clock times as written, unless they have different offsets from UTC."""
    zone = r"(?<=\d:\d\d)((?:\.\d+)?) ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
    texts = texts.astype(object)
    if texts.str.extract(zone)[1].nunique() < 2:
        texts = texts.str.replace(zone, r"\1", regex=True)
    times = pd.to_datetime(texts, format=layout, errors="coerce", utc=True)
    return times.dt.tz_localize(None).astype("datetime64[us]")


def _parse_spelt(
    texts: pd.Series, place: Callable[[int], str], day_first: bool | None
) -> tuple[pd.Series, str]:
    parts = {i: match for i, text in texts.items() if (match := _YEAR_LAST.fullmatch(text))}
    day_first = _order(parts, place, day_first)
    spelt = {}
    for position, text in texts.items():
        if match := parts.get(position):
            first, second, year, clock = match.groups()
            day, month = (first, second) if day_first else (second, first)
            year = year if len(year) == 4 else ("19" if int(year) > 68 else "20") + year
        elif match := _YEAR_FIRST.fullmatch(text):
            year, month, day, clock = match.groups()
        elif match := _MONTH_YEAR.fullmatch(text):
            month, year, day, clock = match[1], match[2], "1", ""
        elif match := re.fullmatch(r"(\d{4})[ -]?[Qq]([1-4])", text):
            year, month, day, clock = match[1], str(3 * int(match[2]) - 2), "1", ""
        else:
            has_year = re.search(r"\d{4}|\d\W*[A-Za-z]+\W*\d\d", text)
            spelt[position] = text if _MONTH_NAME.search(text) and has_year else ""
            continue
        valid = 1 <= int(month) <= 12
        spelt[position] = f"{year}-{month:0>2}-{day or 1:0>2} {clock or '00:00'}" if valid else ""
    standard = pd.Series(spelt, dtype=object)
    times = _parse(standard, "ISO8601")
    if times.isna().any():
        times = times.fillna(_parse(standard[times.isna()], "mixed"))
    order = "day, month, year" if day_first else "month, day, year"
    return times, f"Dates are written {order}." if parts else ""


def _order(
    parts: dict[int, re.Match[str]], place: Callable[[int], str], known: bool | None
) -> bool:
    """Tell whether the day comes first, from the dates that can be read only one way."""
    days_first = [i for i, match in parts.items() if int(match[1]) > 12]
    months_first = [i for i, match in parts.items() if int(match[2]) > 12]
    if days_first and months_first:
        raise InputError(
            f"{place(days_first[0])}: '{parts[days_first[0]][0]}' has the day first, but "
            f"'{parts[months_first[0]][0]}' has the month first. Write all dates like 2024-01-31."
        )
    if days_first and all(re.match(r"\d\d-\d\d-\d\d(?!\d)", m[0]) for m in parts.values()):
        raise InputError(
            f"{place(days_first[0])}: '{parts[days_first[0]][0]}' can have the day or the year "
            f"first. {_MEND}"
        )
    if days_first or months_first:
        return bool(days_first)
    unclear = [i for i, match in parts.items() if int(match[1]) != int(match[2])]
    if unclear and known is None:
        raise InputError(
            f"{place(unclear[0])}: '{parts[unclear[0]][0]}' can be day/month or month/day, and no "
            f"other date settles it. {_MEND}"
        )
    return bool(known)
