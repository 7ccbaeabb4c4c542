"""How persistence of a station's errors in time changes the error of its filled mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netdesign.arrays import Floats, Indices
from netdesign.errors import InputError
from netdesign.models.supporting.arguments import as_array

__all__ = ["Persistence", "time_slots"]

_TIME_SCALES = 6
_SLOTS_AT_LEAST = 2048


def time_slots(times: ArrayLike | None, count: int) -> Indices:
    """Return the place of each of `count` times on an even grid, so that lags are whole steps.

    Calendar months, and a long series that lacks an odd date, count as even already.
    """
    even = np.arange(count)
    if times is None:
        return even
    given = as_array("times", times, ndim=1)
    if len(given) != count or not ((steps := np.diff(given)) > 0).all():
        raise InputError(f"times must be {count} increasing numbers, one for each period.")
    if count < 3:
        return even
    usual, span = np.median(steps), given[-1] - given[0]
    if np.maximum(np.abs(steps / usual - 1) - 0.15, 0).sum() <= 0.02 * count:
        return even
    step = max(steps.min(), usual / 8, span / max(4 * count, _SLOTS_AT_LEAST))
    # Times closer than a step are pushed apart, to keep a slot each.
    return np.maximum.accumulate(np.rint((given - given[0]) / step).astype(np.intp) - even) + even


@dataclass(frozen=True, eq=False)
class Persistence:
    """A temporal variogram common to all stations, relative to that of independent errors.

    Attributes
    ----------
    seen : ndarray of bool, shape (stations, grid)
    slots : ndarray of int, shape (periods,)
        The periods' places on the grid; see `time_slots`.
    variogram : ndarray, shape (grid,)
        By lag; independent errors give 1 at every lag but 0.
    """

    seen: NDArray[np.bool_]
    slots: Indices
    variogram: Floats

    @classmethod
    def fit(cls, residuals: Floats, slots: Indices) -> Persistence:
        """Fit a nugget plus exponentials to residuals (stations, periods), with NaN at gaps.

        A variogram, unlike an autocorrelation, is not biased by the removal of station levels.
        """
        from scipy.optimize import nnls

        spaced = np.full((len(residuals), slots[-1] + 1), np.nan)
        spaced[:, slots] = residuals
        seen = ~np.isnan(spaced)
        present, values = seen.astype(float), np.nan_to_num(spaced)
        lags = np.arange(seen.shape[1])
        pairs = np.rint(_lagged_products(present, present).sum(axis=0)) * (lags > 0)
        squares = _lagged_products(values**2, present) - _lagged_products(values, values)
        observed = squares.sum(axis=0) / np.maximum(pairs, 1)
        level = np.average(observed, weights=pairs)
        if level <= 0:
            return cls(seen, slots, np.sign(lags).astype(float))
        scales = np.geomspace(1, len(lags), _TIME_SCALES)
        shapes = np.column_stack([lags > 0, -np.expm1(-lags[:, None] / scales)])
        weights = np.sqrt(pairs)
        sills, _ = nnls(shapes * weights[:, None], observed / level * weights, maxiter=1000)
        variogram = shapes @ sills
        return cls(seen, slots, variogram / np.average(variogram, weights=pairs))

    def variance_factors(self, weights: Floats) -> Floats:
        """Return each station's factor on the error variance of a mean with these `weights`.

        That error is mostly a contrast g between the station's own errors in its gaps and in
        its records. The factor is ``−gᵀΓg / gᵀg``: above 1 for a long outage, and below it for
        gaps that alternate with records.
        """
        in_gaps = np.bincount(self.slots, weights) * ~self.seen
        in_records = self.seen / self.seen.sum(axis=1, keepdims=True)
        contrast = in_gaps - in_gaps.sum(axis=1, keepdims=True) * in_records
        products = _lagged_products(contrast, contrast)
        independent = np.where(in_gaps.any(axis=1), products[:, 0], 1)
        return np.where(in_gaps.any(axis=1), -2 * products @ self.variogram / independent, 1)


def _lagged_products(first: Floats, second: Floats) -> Floats:
    """Return ``½ Σ_t (a_t b_{t+k} + b_t a_{t+k})`` for each row and lag k."""
    length = 2 * first.shape[1]
    spectrum = (np.fft.rfft(first, length) * np.fft.rfft(second, length).conj()).real
    return np.fft.irfft(spectrum, length)[:, : length // 2]
