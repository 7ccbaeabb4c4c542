"""From a station's several records to the one value, with its error variance, that is mapped."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netdesign.errors import DataWarning, InputError, require_choice, warn
from netdesign.geometry.frame import Frame
from netdesign.inputs.stations import Stations
from netdesign.reading.cells import as_text
from netdesign.text import listed

AVERAGING = ("em", "plain", "replicates")
Period = Any

_MOST_STATIONS, _MOST_CELLS, _LEAST_FILLED = 1500, 2_000_000, 0.05


@dataclass(frozen=True, eq=False)
class StationMeans:
    """One value per station, in the data's units, ready for a spatial fit.

    Attributes
    ----------
    network : Stations
        All that were given.
    stations : Stations
        Those that have a mean, with it as their value.
    description : dict
        What was done, for ``summary.json``.
    """

    network: Stations
    frame: Frame
    stations: Stations
    description: dict[str, Any]


def average_records(
    stations: Stations, frame: Frame, method: str = "em", period: Period = None
) -> tuple[Stations, dict[str, Any]]:
    """Return the stations with their means over `period`, and a description of what was done.

    Parameters
    ----------
    method : {"em", "plain", "replicates"}
        ``"em"`` fills the gaps in time records from a space-time model; ``"replicates"`` takes
        rows without times as repeats, whose scatter gives each station's error variance.
    period : optional
        One time, an ISO week such as ``"1987-W27"``, or (first, last), both included.
    """
    said, records = describe_period(stations, method, period), stations.records
    if method == "replicates":
        assert records is not None
        return _with_shrunk_errors(stations, records), {"method": method}
    if records is None or not said:
        return stations, {}
    times, column = np.unique(records["time"].to_numpy(), return_inverse=True)
    chosen = _within(times, period)
    if method == "em" and chosen[column].sum() < len(stations) * chosen.sum():
        try:
            return _filled(stations, frame, records, column, chosen, said)
        except InputError as obstacle:
            warn(
                f"Gaps in the records were not filled, and plain means are used. {obstacle}",
                DataWarning,
            )
    if not chosen.all():
        stations = _plain_means(stations, records, chosen[column])
    return stations, {"method": "plain", **said}


def describe_period(stations: Stations, method: str, period: Period) -> dict[str, Any]:
    """Check a way of averaging, and return its first and last time and their count, if any."""
    require_choice("averaging", method, AVERAGING)
    records = stations.records
    timed = records is not None and "time" in records
    if period is not None and not timed:
        raise InputError("A period needs records over time. Name their column as `time`.")
    if method == "replicates" and (records is None or timed):
        raise InputError(
            "averaging = 'replicates' needs several rows with one station id, and no `time`."
        )
    if records is None or not timed:
        return {}
    times = np.unique(records["time"].to_numpy())
    chosen = times[_within(times, period)]
    return {"first": as_text(chosen[0]), "last": as_text(chosen[-1]), "periods": len(chosen)}


def _within(times: Any, period: Period) -> Any:
    if period is None:
        return np.ones(len(times), dtype=bool)
    ends = (
        list(period) if isinstance(period, Sequence) and not isinstance(period, str) else [period]
    )
    try:
        if len(ends) > 2:
            raise ValueError
        if np.issubdtype(times.dtype, np.datetime64):
            chosen = (times >= _span(ends[0])[0]) & (times < _span(ends[-1])[1])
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


def _span(moment: Any) -> tuple[np.datetime64, np.datetime64]:
    """Return the start and the open end of a day, week, month or year written in ISO form."""
    # A Timestamp cannot be only a date, so midnight stands for the whole day.
    text = as_text(moment).strip()
    if week := re.fullmatch(r"(\d{4})-W(\d\d?)", text):
        monday = np.datetime64(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1))
        return monday, monday + np.timedelta64(7, "D")
    start = np.datetime64(text)
    return start, start + np.timedelta64(1, np.datetime_data(start.dtype)[0])  # type: ignore[call-overload]


def _filled(
    stations: Stations,
    frame: Frame,
    records: pd.DataFrame,
    column: Any,
    chosen: Any,
    said: dict[str, Any],
) -> tuple[Stations, dict[str, Any]]:
    from netdesign.models.blas import threads_for
    from netdesign.models.supporting.space_time import fit_space_time

    cells = len(stations) * len(chosen)
    if stations.censored.any():
        raise InputError("The space-time model cannot take non-detects.")
    if (
        len(stations) > _MOST_STATIONS
        or cells > _MOST_CELLS
        or len(records) < _LEAST_FILLED * cells
    ):
        raise InputError(
            f"{len(records):,} records at {len(stations):,} stations and {len(chosen):,} times are "
            "too many or too scattered for the space-time model; give days or months as times."
        )
    table = np.full((len(stations), len(chosen)), np.nan)
    table[records["station"], column] = records["value"]
    with threads_for(len(stations)):
        fit = fit_space_time(table, frame.to_space(stations.xy))
        means, variances = fit.period_mean(chosen)
    known = stations.error_variance * _share_of_records(records, chosen[column], len(stations))
    gaps = int(np.isnan(table[:, chosen]).sum())
    said = {"method": "em", **said, "gaps_filled": gaps, "iterations": fit.iterations}
    return stations.replace(values=means, error_variance=known + variances), said


def _share_of_records(records: pd.DataFrame, inside: Any, count: int) -> Any:
    """Return the factor by which a mean's known error variance grows with fewer records."""
    station = records["station"].to_numpy()
    return np.bincount(station, minlength=count) / np.bincount(
        station[inside], minlength=count
    ).clip(1)


def _plain_means(stations: Stations, records: pd.DataFrame, inside: Any) -> Stations:
    variance = stations.error_variance * _share_of_records(records, inside, len(stations))
    rows = records[inside]
    if (records["value"] >= 0).all():
        # Beside measured values a non-detect counts from zero, as in the means of the whole record.
        several = rows.groupby("station")["value"].transform("size") > 1
        rows = rows.assign(lower=rows["lower"].mask(several, rows["lower"].clip(lower=0)))
    means = rows.groupby("station")[["value", "lower", "upper"]].mean()
    if len(means) < len(stations):
        absent = np.delete(stations.ids, means.index)
        warn(
            f"{len(absent):,} stations have no record in the period and do not enter the fit: "
            f"{listed(absent)}.",
            DataWarning,
        )
    return stations.select(means.index.to_numpy()).replace(
        values=means["value"],
        lower=means["lower"],
        upper=means["upper"],
        error_variance=variance[means.index],
    )


def _with_shrunk_errors(stations: Stations, records: pd.DataFrame) -> Stations:
    from netdesign.models.supporting.precisions import shrink_variances

    every = range(len(stations))
    exact = records[records["lower"] == records["upper"]].groupby("station")["value"]
    freedom = (exact.size().reindex(every, fill_value=0) - 1).clip(lower=0)
    shrunk = shrink_variances(exact.var().reindex(every).to_numpy(), freedom.to_numpy())
    if stations.error_variance.any():
        warn("The error variances from the replicates replace those of `error_sd`.", DataWarning)
    return stations.replace(error_variance=shrunk.variances / np.bincount(records["station"]))
