"""Numbers, counts and lists, written for people."""

from __future__ import annotations

import math
from collections.abc import Iterable

MISSING = "–"


def number(value: float | None, digits: int = 3) -> str:
    """Write `digits` significant digits; whole parts are never rounded away."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e10:
        return f"{value:.{digits}g}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(0, digits - 1 - magnitude)}f}"


def exact(value: float) -> str:
    """Write a figure that the user chose, or a sum of such, without padding it."""
    return f"{value:,.10g}"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Write two numbers with enough digits to show their difference."""
    gap = abs(first - second) / (max(abs(first), abs(second)) or 1.0)
    digits = min(6, max(3, 1 + math.ceil(-math.log10(gap)))) if gap else 3
    return number(first, digits), number(second, digits)


def percent(share: float) -> str:
    """Write a share, with a decimal if it is small."""
    return "less than 0.1%" if 0 < share < 0.001 else f"{share:.{int(0 < share < 0.0995)}%}"


def chance(probability: float) -> str:
    """Write a probability without claiming certainty."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def counted(count: int, noun: str) -> str:
    """Write ``1 station`` or ``1,200 stations``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(items: Iterable[str], most: int = 12) -> str:
    """Write ``a, b and c``, counting what is beyond `most`."""
    parts = list(items)
    if len(parts) > most:
        parts = [*parts[: most - 1], f"{len(parts) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def with_units(text: str, units: str) -> str:
    """Write ``23.5 ppb``, or the bare figure."""
    return f"{text} {units}" if units else text


def headed(name: str, units: str) -> str:
    """Write a heading such as ``Benefit (ppb)``."""
    return name if not units else f"{name}, {units}" if "(" in units else f"{name} ({units})"


def capital(text: str) -> str:
    """Raise the first letter only."""
    return text[:1].upper() + text[1:]


def round_numbers(
    low: float, high: float, *, whole: bool = False, log: bool = False
) -> dict[float, str]:
    """Return a few round numbers between `low` and `high`, with their texts."""
    if log:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for leads in ((1, 2, 5), (1, 3), (1,)):
            ticks = [a * 10.0**k for k in powers for a in leads if low <= a * 10.0**k <= high]
            if len(ticks) <= 6:
                break
        if len(ticks) >= 2:
            return {tick: f"{tick:,.7g}" for tick in ticks[:: math.ceil(len(ticks) / 6)]}
    # Long numbers need more room each.
    rough = (high - low) / (3.5 if max(abs(low), abs(high)) >= 1e4 else 6)
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(lead * decade for lead in (1, 2, 5, 10) if lead * decade >= rough)
    if math.floor(high / step) <= math.ceil(low / step):
        step = max(lead * decade for lead in (0.5, 1, 2, 5) if lead * decade < step)
    step = max(step, 1.0) if whole else step
    multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    form = f",.{decimals}f" if decimals <= 6 and step < 1e9 else ".9g"
    return {k * step: format(k * step, form) for k in multiples}
