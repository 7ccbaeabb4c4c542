"""Draws of stations' arithmetic means, from records with gaps and non-detects on any scale."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from netdesign.arrays import Floats, Indices
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.supporting.censored_records import ImputedRecords, impute_records
from netdesign.models.supporting.space_time import SpaceTimeFit, fit_space_time
from netdesign.models.transforms import TRANSFORMS, Transform

_CELLS_AT_ONCE = 4_000_000
# Log-likelihood that a transform must gain over none: in all, and per record.
_CLEAR_GAIN, _CLEAR_GAIN_EACH = 5.0, 0.05


@dataclass(frozen=True, eq=False)
class Records:
    """Records in the data's units.

    Attributes
    ----------
    station, period : ndarray of int, shape (records,)
        Numbered from zero, with none left out.
    bounds : Bounds
        On each record; equal where it was measured.
    """

    station: Indices
    period: Indices
    bounds: Bounds

    @property
    def floor(self) -> float:
        """Zero if no value or limit lies below it, as for concentrations; otherwise −inf."""
        limits = np.where(np.isfinite(self.bounds.upper), self.bounds.upper, self.bounds.lower)
        return 0.0 if limits.min() >= 0 else -np.inf

    @property
    def least_positive(self) -> float:
        """The smallest value or limit above zero, which stands for the readings' resolution."""
        ends = np.concatenate([self.bounds.lower, self.bounds.upper])
        ends = ends[(ends > 0) & np.isfinite(ends)]
        return float(ends.min()) if len(ends) else 1.0

    def table(self, values: Floats) -> Floats:
        """Lay out one value per record as stations × periods, with NaN at the gaps."""
        table = np.full((self.station.max() + 1, self.period.max() + 1, *values.shape[1:]), np.nan)
        table[self.station, self.period] = values
        return table

    def censored_at_zero(self) -> Bounds:
        """Return the bounds, with readings of zero or less known only to be too small to show."""
        unseen = self.bounds.upper <= 0
        return Bounds(
            np.where(unseen, -np.inf, self.bounds.lower),
            np.where(unseen, self.least_positive / 2, self.bounds.upper),
        )


@dataclass(frozen=True, eq=False)
class Completion:
    """Records on the scale of `transform`, with their censored values imputed."""

    records: Records
    transform: Transform
    bounds: Bounds
    imputed: ImputedRecords

    @classmethod
    def of(cls, records: Records, transform: Transform, rng: np.random.Generator) -> Completion:
        """Impute on a given scale."""
        given = records.bounds if transform.power is None else records.censored_at_zero()
        bounds = _transformed(given, transform)
        imputed = ImputedRecords(bounds.censored, np.empty((0, 1)), np.nan)
        if len(bounds.censored):
            imputed = impute_records(records.station, records.period, bounds, rng)
        return cls(records, transform, bounds, imputed)

    def _versions(self, numbers: Indices) -> Floats:
        """Return the records on the transform's scale under these imputations: (records, r)."""
        values = np.repeat(self.bounds.lower[:, None], len(numbers), axis=1)
        values[self.imputed.rows] = self.imputed.draws[:, numbers % self.imputed.draws.shape[1]]
        return values

    def _in_units(self, values: Floats) -> Floats:
        return np.maximum(self.transform.inverse(values), self.records.floor)

    def censored_values(self) -> Floats:
        """Return draws of the non-detects in the data's units, shape (non-detects, r)."""
        wanted = np.isin(self.imputed.rows, self.records.bounds.censored)
        return self._in_units(self.imputed.draws[wanted])

    def sums(self, inside: NDArray[np.bool_]) -> Floats:
        """Return draws of each station's sum over the records `inside`, shape (n, r)."""
        station, bounds = self.records.station, self.records.bounds
        hidden, measured = bounds.censored, inside & (bounds.lower == bounds.upper)
        draws = self.censored_values()
        sums = np.zeros((station.max() + 1, draws.shape[1]))
        np.add.at(sums, station[hidden], draws * inside[hidden, None])
        return sums + np.bincount(station[measured], bounds.lower[measured], len(sums))[:, None]

    def filled_means(
        self, points: Floats, times: Floats, chosen: NDArray[np.bool_], rng: np.random.Generator
    ) -> tuple[Floats, SpaceTimeFit]:
        """Return draws of each station's mean over the `chosen` periods, (n, r), and the fit.

        The space-time model is fitted to one imputation. Each draw fills the gaps given an
        imputation of its own, and is taken back to the data's units before it is averaged.
        """
        records = self.records
        table = records.table(self._versions(np.arange(1))[:, 0])
        fit, gaps = fit_space_time(table, points, times=times), np.isnan(table[:, chosen, None])
        count = int(np.clip(5 * _CELLS_AT_ONCE / table.size, 48, 400))
        recorded = self.sums(chosen[records.period])
        sums = np.array([recorded[:, np.arange(count) % recorded.shape[1]]] * 2)
        for numbers in np.array_split(np.arange(count), 1 + count * table.size // _CELLS_AT_ONCE):
            drawn = fit.draw_gaps(records.table(self._versions(numbers)), rng)[:, chosen]
            drawn = np.where(gaps, self._in_units(drawn), 0)
            sums[:, :, numbers] += [drawn.sum(axis=1), drawn.clip(max=self.ceiling).sum(axis=1)]
        free, capped = self.transform.forward(self._within_domain(sums / chosen.sum()))
        # The draws take errors as independent in time, so their spread is corrected afterwards.
        widening = np.sqrt(fit.persistence_factors(chosen))[:, None]
        errors = widening * (free - free.mean(axis=1, keepdims=True))
        return self._in_units(capped.mean(axis=1, keepdims=True) + errors), fit

    @property
    def ceiling(self) -> float:
        """The most that a gap counts for in a mean; it does not narrow the mean's error.

        Under a transform, erratic records would be extrapolated far beyond all experience.
        """
        return (
            np.inf if self.transform.power is None else 2 * float(self.records.bounds.upper.max())
        )

    def _within_domain(self, means: Floats) -> Floats:
        """Raise means that the transform cannot take to a trace above zero."""
        if self.transform.power is None:
            return means
        return np.where(means > 0, means, 1e-3 * self.records.least_positive)


def likeliest_scale(records: Records, rng: np.random.Generator) -> Transform:
    """Return log or sqrt if station and period effects fit clearly better there; else none."""
    if records.floor < 0:
        return TRANSFORMS["none"]
    records = replace(records, bounds=records.censored_at_zero())
    measured = np.delete(records.bounds.lower, records.bounds.censored)

    def score(transform: Transform) -> float:
        bounds = _transformed(records.bounds, transform)
        imputed = impute_records(records.station, records.period, bounds, rng)
        margin = max(_CLEAR_GAIN, _CLEAR_GAIN_EACH * len(measured)) * (transform.power is None)
        return imputed.log_likelihood + float(np.log(transform.slope(measured)).sum()) + margin

    return max(TRANSFORMS.values(), key=score)


def _transformed(bounds: Bounds, transform: Transform) -> Bounds:
    return Bounds(transform.forward(bounds.lower), transform.forward(bounds.upper))
