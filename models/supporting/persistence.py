"""How persistence of a station's errors in time changes the error of its filled mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netdesign.arrays import Floats

__all__ = ["Persistence"]

_TIME_SCALES = 6


@dataclass(frozen=True, eq=False)
class Persistence:
    """A temporal variogram common to all stations, relative to that of independent errors.

    Attributes
    ----------
    seen : ndarray of bool, shape (stations, periods)
    variogram : ndarray, shape (periods,)
        By lag; independent errors give 1 at every lag but 0.
    """

    seen: NDArray[np.bool_]
    variogram: Floats

    @classmethod
    def fit(cls, residuals: Floats) -> Persistence:
        """Fit a nugget plus exponentials to residuals (stations, periods), with NaN at gaps.

        A variogram, unlike an autocorrelation, is not biased by the removal of station levels.
        """
        from scipy.optimize import nnls

        seen = ~np.isnan(residuals)
        present, values = seen.astype(float), np.nan_to_num(residuals)
        lags = np.arange(seen.shape[1])
        pairs = np.rint(_lagged_products(present, present).sum(axis=0)) * (lags > 0)
        squares = _lagged_products(values**2, present) - _lagged_products(values, values)
        observed = squares.sum(axis=0) / np.maximum(pairs, 1)
        level = np.average(observed, weights=pairs)
        if level <= 0:
            return cls(seen, np.sign(lags).astype(float))
        scales = np.geomspace(1, len(lags), _TIME_SCALES)
        shapes = np.column_stack([lags > 0, -np.expm1(-lags[:, None] / scales)])
        weights = np.sqrt(pairs)
        sills, _ = nnls(shapes * weights[:, None], observed / level * weights, maxiter=1000)
        variogram = shapes @ sills
        return cls(seen, variogram / np.average(variogram, weights=pairs))

    def variance_factors(self, weights: Floats) -> Floats:
        """Return each station's factor on the error variance of a mean with these `weights`.

        That error is mostly a contrast g between the station's own errors in its gaps and in
        its records. The factor is ``−gᵀΓg / gᵀg``: above 1 for a long outage, and below it for
        gaps that alternate with records.
        """
        in_gaps = weights * ~self.seen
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
