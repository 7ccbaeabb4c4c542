"""What planners read from the records themselves: similar stations, and trends."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from netdesign.arrays import Floats

FEWEST_SHARED = 5
_FEWEST_FOR_A_TREND = 4
# Denser records are seasonal and persistent, which the plain test would take for a trend.
_MOST_FOR_THE_PLAIN_TEST = 40


class Similarity(NamedTuple):
    """Per pair of stations, (n, n), over the periods that both have; NaN with too few."""

    shared: Floats
    correlation: Floats

    @classmethod
    def of(cls, values: Floats) -> Similarity:
        """Take Pearson's r from a table, (n, periods), with NaN for gaps."""
        seen = np.isfinite(values).astype(float)
        centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        shared, sums = seen @ seen.T, centred @ seen.T
        with np.errstate(all="ignore"):
            raw = np.square(centred) @ seen.T
            squares = raw - sums**2 / shared
            r = (centred @ centred.T - sums * sums.T / shared) / np.sqrt(squares * squares.T)
        varies = squares > 1e-12 * raw
        usable = (shared >= FEWEST_SHARED) & varies & varies.T & ~np.eye(len(values), dtype=bool)
        return cls(shared, np.where(usable, np.clip(r, -1, 1), np.nan))


def trend_class(times: Any, values: Floats, below: Any) -> tuple[str, float]:
    """Class one station's Mann–Kendall trend as groundwater tools do; also give the confidence.

    Non-detects, flagged in `below`, share one value under every detection, so that falling limits
    make no trend. A long dated record is compared month by month across years (Hirsch, Slack and
    Smith 1982).
    """
    if below.all():
        return "not detected", np.nan
    if len(values) < _FEWEST_FOR_A_TREND:
        return "too few samples", np.nan
    order = np.argsort(times, kind="stable")
    ranked = np.where(below, np.nextafter(values[~below].min(), -np.inf), values)[order]
    times, groups = times[order], [ranked]
    if len(values) > _MOST_FOR_THE_PLAIN_TEST and np.issubdtype(times.dtype, np.datetime64):
        months, month = np.unique(times.astype("datetime64[M]").astype(int), return_inverse=True)
        means = np.bincount(month, ranked) / np.bincount(month)
        groups = [means[months % 12 == each] for each in range(12)]
        if sum(len(group) - 1 for group in groups if len(group)) < _FEWEST_FOR_A_TREND:
            return "record too short", np.nan
    score, confidence = _kendall(groups)
    direction = "increasing" if score > 0 else "decreasing"
    if confidence > 0.95:
        return direction, confidence
    if confidence >= 0.9:
        return f"probably {direction}", confidence
    steady = values.std(ddof=1) < abs(values.mean())
    return "stable" if score <= 0 and steady else "no trend", confidence


def _kendall(groups: list[Floats]) -> tuple[float, float]:
    """Return S summed over the groups, and the one-sided confidence that it is no chance."""
    score = variance = 0.0
    for values in groups:
        score += np.triu(np.sign(values - values[:, None])).sum()
        sizes = np.append(len(values), np.unique(values, return_counts=True)[1])
        terms = sizes * (sizes - 1) * (2 * sizes + 5) / 18
        variance += terms[0] - terms[1:].sum()
    if not score:
        return 0.0, 0.5
    (first, *others) = groups
    if others or len(first) > _MOST_FOR_THE_PLAIN_TEST or len(set(first)) < len(first):
        return score, float(ndtr((abs(score) - 1) / np.sqrt(variance)))
    # Without ties, the chances of each number of falls are those of a sum of uniform counts.
    chances = np.ones(1)
    for size in range(2, len(first) + 1):
        chances = np.convolve(chances, np.full(size, 1 / size))
    return score, float(1 - chances[: int(len(chances) - 1 - abs(score)) // 2 + 1].sum())


def histories(records: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return a row for each of `count` stations: its dates, samples, non-detects and trend."""
    rows = {}
    below = (records["lower"] < records["upper"]) & np.isfinite(records["upper"])
    for station, own in records.assign(below=below).groupby("station"):
        times, values, flags = (own[name].to_numpy() for name in ("time", "value", "below"))
        trend = trend_class(times, values, flags)
        rows[station] = (times.min(), times.max(), len(own), int(flags.sum()), *trend)
    columns = ["first", "last", "samples", "non_detects", "trend", "trend_confidence"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).reindex(range(count))
