"""Which stations may come near a standard. It is a screening, not a legal finding."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from netdesign.arrays import Floats
from netdesign.errors import InputError, silenced_warnings
from netdesign.fitting.field import Field
from netdesign.fitting.records.record_field import has_records, records_of
from netdesign.models.supporting.precisions import shrink_variances

#: As in 40 CFR 58.14(c)(1): over this chance of exceeding this share of the standard.
MOST_CHANCE, SHARE = 0.1, 0.8
_YEARS, _RESAMPLES, _BLOCKS = 5, 200, 12
# What the pooled variance is worth beside a station's own years.
_PRIOR_DEGREES = 4


@dataclass(frozen=True)
class Standard:
    """A limit, in the data's units, on a yearly `statistic` such as "mean" or "4th highest"."""

    limit: float
    statistic: str = "mean"

    def __post_init__(self) -> None:
        if not (isinstance(self.limit, Real) and 0 < self.limit < np.inf):
            raise InputError(f"The standard must be a number above 0, not {self.limit!r}.")
        self.of(np.zeros(1))

    def of(self, values: Floats) -> Floats:
        """Return the statistic of one year's readings, along the last axis."""
        text = str(self.statistic).strip().lower()
        if text == "mean":
            return values.mean(axis=-1)
        share = re.fullmatch(
            r"p(\d\d?(?:\.\d+)?)|(\d\d?(?:\.\d+)?)(?:st|nd|rd|th)? percentile", text
        )
        if share:
            return np.percentile(values, float(share[1] or share[2]), axis=-1)
        if rank := re.fullmatch(r"max|highest|([1-9]\d*)(?:st|nd|rd|th) highest", text):
            # With fewer readings than the rank, the year's high values were merely missed.
            place = int(rank[1] or 1)
            return np.sort(values)[..., -place if place <= values.shape[-1] else -1]
        raise InputError(
            f"The statistic {self.statistic!r} is not understood. Give 'mean', 'max', a percentile "
            "such as 'p98', or a rank such as '4th highest'."
        )

    def check(self, timed: bool) -> None:
        """Refuse a statistic that one value a station cannot give."""
        if not timed and self.statistic != "mean":
            raise InputError(
                f"The statistic '{self.statistic}' needs records over time. With one value a "
                "station, leave it out: that value is then screened."
            )

    def screen(self, field: Field) -> pd.DataFrame:
        """Return, by id, the latest ``statistic`` and its ``chance`` of exceeding 80% next time.

        A non-detect counts as its limit, and a station that exceeded in one of its last three
        years has at least that share of them as its chance.
        """
        if has_records(field.network):
            return self._from_records(field)
        self.check(timed=False)
        stations, near = field.stations, SHARE * self.limit
        with silenced_warnings():
            chance = field.predict(stations, of="measurement", threshold=near)["exceedance"]
        values = np.asarray(stations.values)
        above = (values > near) & ~(stations.censored & np.isfinite(np.asarray(stations.upper)))
        chance = np.maximum(chance.to_numpy(), 0.5 * above)
        return pd.DataFrame({"statistic": values, "chance": chance}, index=stations.ids)

    def _from_records(self, field: Field) -> pd.DataFrame:
        records = field.network.records
        assert records is not None
        records = records.assign(year=_years(records["time"])).sort_values(["station", "time"])
        years = [self._recent(own) for _, own in records.groupby("station")]
        yearly = [np.array([self.of(values) for values in own]) for own in years]
        logged = min(each.min() for each in yearly) > 0

        def scaled(values: Floats) -> Floats:
            return np.log(np.maximum(values, 1e-300)) if logged else values

        degrees = np.array([len(each) - 1 for each in yearly])
        variance = np.array([scaled(each).var(ddof=1) if len(each) > 1 else 0.0 for each in yearly])
        if (varied := variance > 0).sum() >= 3:
            with silenced_warnings():
                variance = shrink_variances(
                    np.where(varied, variance, np.nan), degrees * varied
                ).variances
        else:
            rng = np.random.default_rng(field.seed)
            floors = [each.min() / 10 if logged else -np.inf for each in yearly]
            within = np.array(
                [
                    scaled(np.maximum(self._resampled(own[-1], rng), floor)).var()
                    for own, floor in zip(years, floors, strict=True)
                ]
            )
            variance = np.maximum(np.maximum(variance, within), np.median(within))
        # A rising station is judged by its latest year, and a falling one by its average.
        centre = np.array([max(scaled(each).mean(), scaled(each)[-1]) for each in yearly])
        scale = np.sqrt(np.maximum(variance * (1 + 1 / (degrees + 1)), 1e-300))
        near = SHARE * self.limit
        chance = stdtr(degrees + _PRIOR_DEGREES, (centre - scaled(np.array(near))) / scale)
        chance = np.maximum(chance, [(each[-3:] > near).mean() for each in yearly])
        columns = {"statistic": [each[-1] for each in yearly], "chance": chance}
        return pd.DataFrame(columns, index=field.network.ids[np.unique(records["station"])])

    @staticmethod
    def _recent(own: pd.DataFrame) -> list[Floats]:
        """Return the readings of a station's last years, but for years that it mostly missed."""
        years = [values.to_numpy() for _, values in own.groupby("year")["value"]]
        usual = np.median([len(values) for values in years])
        return [values for values in years if len(values) >= usual / 2][-_YEARS:]

    def _resampled(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Return the statistic of years made from runs of one year's readings."""
        run = max(1, len(values) // _BLOCKS)
        starts = rng.integers(len(values), size=(_RESAMPLES, -(-len(values) // run), 1))
        return self.of(values[(starts + np.arange(run)).reshape(_RESAMPLES, -1) % len(values)])


def _years(times: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(times):
        return times.dt.year
    return np.floor(times) if times.between(1700, 2300).all() else 0 * times


def highest_station(field: Field, among: Any, only_if_apart: bool) -> str | None:
    """Return the one of `among` with the highest mean; apart means above Tukey's upper fence.

    A steady hot spot is easy to predict from its own history, so a criterion on records would
    close it first. Yet it is the place where a change matters most.
    """
    means = pd.Series(field.stations.values, field.stations.ids)[~field.stations.censored]
    if has_records(field.network):
        stations, records = records_of(field)
        found = records["value"].where(
            records["lower"] == records["upper"], records["lower"].clip(0)
        )
        means = found.groupby(records["station"]).mean().set_axis(stations.ids)
    if (means := means[means.index.isin(among)]).empty:
        return None
    low, high = means.quantile([0.25, 0.75])
    is_apart = means.max() > high + 1.5 * (high - low)
    return str(means.idxmax()) if is_apart or not only_if_apart else None
