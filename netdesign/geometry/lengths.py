"""Lengths and durations written as a number and a unit."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata

from netdesign.errors import InputError, suggestion

__all__ = ["parse_duration", "parse_length"]

US_SURVEY_FOOT = 1200 / 3937

_METRES = {
    name: metres
    for names, metres in {
        "m metre meter": 1.0,
        "km kilometre kilometer": 1000.0,
        "cm centimetre centimeter": 0.01,
        "mm millimetre millimeter": 0.001,
        "mi mile": 1609.344,
        "nmi": 1852.0,
        "yd yard": 0.9144,
        "ft foot feet": 0.3048,
        "us-ft ftus": US_SURVEY_FOOT,
    }.items()
    for name in names.split()
}
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ms millisecond": 0.001,
        "s sec second": 1.0,
        "min m minute": 60.0,
        "h hr hour": 3600.0,
        "d day": 86400.0,
    }.items()
    for name in names.split()
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z°][a-z -]*)?\.?")


def parse_length(value: str | float, what: str = "length") -> tuple[float, float | None]:
    """Split a length such as ``"5 km"`` into its number and the metres in its unit.

    The second item is None for a bare number.
    """
    if isinstance(value, str) and re.search(r"\d\s*(°|deg)", value.lower()):
        raise InputError(
            f"{what} = {value!r}: a degree is not a fixed length. Write it like '5 km' "
            "(a degree of latitude is about 111 km)."
        )
    return _quantity(value, _METRES, what, "5 km")


def parse_duration(value: str | float, what: str = "duration") -> float:
    """Return the seconds in a duration such as ``"5 min"``; a bare number is seconds."""
    number, seconds = _quantity(value, _SECONDS, what, "5 min")
    return number * (seconds or 1.0)


def _quantity(
    value: object, units: dict[str, float], what: str, example: str
) -> tuple[float, float | None]:
    unit = None
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
    elif match := _QUANTITY.fullmatch(unicodedata.normalize("NFKC", str(value)).strip().lower()):
        number, unit = float(match[1]), match[2]
    else:
        raise InputError(
            f"{what} = {value!r} cannot be read. Write one number, with a decimal point and no "
            f"thousands mark, and a unit, like '{example}'."
        )
    if not math.isfinite(number) or number < 0:
        raise InputError(f"{what} = {value!r} must be finite and not negative, like '{example}'.")
    if unit is None:
        return number, None
    for spelling in (unit, unit.removesuffix("s")):
        if spelling in units:
            return number, units[spelling]
    raise InputError(f"{what} = {value!r} has an unknown unit. {suggestion(unit, units)}")
