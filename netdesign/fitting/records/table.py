"""Records on uneven dates, as a table of stations by periods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netdesign.arrays import Floats, Indices
from netdesign.errors import DataWarning, InputError, require_choice, warn
from netdesign.models.records.conditioning import Readings
from netdesign.models.transforms import Transform
from netdesign.text import counted

#: The lengths of a period, shortest first, with pandas' names for them.
STEPS = {"hour": "h", "day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
_MOST_CELLS, _MOST_PERIODS = 3_000_000, 20_000
# Stations that are read on different days of one round tell nothing of each other day by day.
_LEAST_FILLED = 0.35
_LEAST_KEPT_APART = 0.9
_DAYS_IN_A_YEAR = 365.25


def period_starts(times: Any, step: str) -> Any:
    """Return the start of the period that holds each time; numbers stay as they are."""
    if step == "time":
        return np.asarray(times)
    require_choice("length of a period", step, STEPS)
    if not np.issubdtype(np.asarray(times).dtype, np.datetime64):
        raise InputError(f"Periods of a {step} need dates, but the stations' times are numbers.")
    distinct, position = np.unique(times, return_inverse=True)
    return pd.DatetimeIndex(distinct).to_period(STEPS[step]).start_time.to_numpy()[position]


@dataclass(frozen=True, eq=False)
class RecordTable:
    """The readings of n stations in each period that has any, in the data's units.

    Attributes
    ----------
    times : ndarray, shape (periods,)
        When each period starts.
    step : str
        One of `STEPS`, or "time" where the times are numbers.
    readings : Readings
    error_variance : ndarray, shape (n, periods)
        The known variance of each entry's error.
    """

    times: Any
    step: str
    readings: Readings
    error_variance: Floats

    @classmethod
    def of(cls, records: pd.DataFrame, count: int, step: str = "auto") -> RecordTable:
        """Average `Stations.records` within periods; "auto" makes one of each round."""
        station, moments = records["station"].to_numpy(), records["time"].to_numpy()
        if step == "auto":
            step = _shared_step(station, moments, count)
        times, column = np.unique(period_starts(moments, step), return_inverse=True)
        if count * len(times) > _MOST_CELLS:
            raise InputError(
                f"{count:,} stations by {len(times):,} periods are more than the {_MOST_CELLS:,} "
                "that a model of the records takes. Use longer periods, or a shorter `period`."
            )
        cell, shape = station * len(times) + column, (count, len(times))
        size = np.bincount(cell, minlength=count * len(times)).reshape(shape)

        def mean(values: Any, empty: float) -> Floats:
            total = np.bincount(cell, values, size.size).reshape(shape)
            return np.where(size > 0, total / np.maximum(size, 1), empty)

        lower = records["lower"].to_numpy()
        if (records["value"] >= 0).all():
            # Beside measured values a non-detect counts from zero.
            lower = np.where(size.ravel()[cell] > 1, np.maximum(lower, 0), lower)
        readings = Readings(mean(lower, -np.inf), mean(records["upper"], np.inf))
        return cls(times, step, readings, mean(records["variance"], 0.0) / np.maximum(size, 1))

    def during(self, periods: Indices | slice) -> RecordTable:
        """Return some of the periods."""
        return replace(
            self,
            times=self.times[periods],
            readings=self.readings[:, periods],
            error_variance=self.error_variance[:, periods],
        )

    def transformed(self, transform: Transform) -> Readings:
        """Return the readings on the model's scale, where a zero is a value too small to see."""
        lower, upper = self.readings.lower, self.readings.upper
        if transform.power is None:
            return self.readings
        floor = float(transform.inverse(np.array(-np.inf)))
        if (low := upper <= floor).any() and transform.power == 0:
            least = upper[upper > floor].min()
            warn(
                f"{counted(low.sum(), 'reading')} of zero or less have no logarithm, and count as "
                f"below {least:g}, the smallest other, in the model of the records.",
                DataWarning,
            )
            floor = least
        upper = transform.forward(np.where(low, floor, upper))
        return Readings(np.where(low, -np.inf, transform.forward(lower)), upper)

    def harmonics(self, times: Any = None) -> Floats:
        """Return seasonal terms, (periods, q); a season is known only once it has come twice."""
        times = self.times if times is None else times
        if self.step in ("time", "year"):
            return np.empty((len(times), 0))
        own, days = (
            (each - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
            for each in (self.times, times)
        )
        months = pd.DatetimeIndex(self.times)
        years = pd.Series(months.year).groupby(months.month).nunique()
        # Each block of the record must be predicted from blocks that hold every season.
        repeated = (years >= 3).sum() if np.ptp(own) > 2.7 * _DAYS_IN_A_YEAR else 0
        orders = 2 if repeated >= 10 else 1 if repeated >= 4 else 0
        angles = 2 * np.pi * np.outer(days / _DAYS_IN_A_YEAR, np.arange(1, orders + 1))
        return np.hstack([np.cos(angles), np.sin(angles)])


def _shared_step(station: Indices, times: Any, count: int) -> str:
    """Return the step that makes a period of each round of readings.

    It is the longest that keeps a station's own readings apart, and longer still if stations are
    otherwise seldom read in the same periods.
    """
    if not np.issubdtype(times.dtype, np.datetime64):
        return "time"
    chosen, finest = "", 0
    for step in STEPS:
        starts, column = np.unique(period_starts(times, step), return_inverse=True)
        cells = pd.Series(column).groupby(station)
        occupied = cells.nunique().sum()
        if chosen and (occupied < _LEAST_KEPT_APART * finest or len(starts) == 1):
            break
        # A station counts only from its first reading to its last.
        filled = occupied / (cells.max() - cells.min() + 1).sum()
        fits = count * len(starts) <= _MOST_CELLS and len(starts) <= _MOST_PERIODS
        if fits and filled >= _LEAST_FILLED:
            chosen, finest = step, finest or occupied
    return chosen or "year"
