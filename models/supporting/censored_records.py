"""Multiple imputation of the non-detects in stations' records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netdesign.arrays import Floats, Indices
from netdesign.models.arrays import Seed
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.supporting.polyhedron import draw_between, log_mass_between

_BURN_IN, _KEPT, _THINNING = 60, 4, 4
_LARGE = 100_000


@dataclass(frozen=True, eq=False)
class ImputedRecords:
    """The outcome of `impute_records`.

    Attributes
    ----------
    rows : ndarray, shape (k,)
        The censored records.
    draws : ndarray, shape (k, r)
        Their values, drawn from the posterior.
    log_likelihood : float
        Of all the records given the effects, averaged over the posterior.
    """

    rows: Indices
    draws: Floats
    log_likelihood: float


def impute_records(station: Indices, period: Indices, bounds: Bounds, rng: Seed) -> ImputedRecords:
    """Draw censored records under ``y = a_station + c_period + e``, by Gibbs sampling.

    The errors e are independent, with one variance. Levels a and c are normal with estimated
    variances, which keeps the posterior proper for a station or a date without any detection.

    Parameters
    ----------
    station, period : ndarray of int, shape (records,)
        Numbered from zero.
    bounds : Bounds
        On each record; equal where it was measured.
    """
    rng, rows, start = np.random.default_rng(rng), bounds.censored, bounds.inside()
    centre, unit = start.mean(), float(start.std()) or 1.0
    values = (start - centre) / unit
    lower, upper = ((each[rows, None] - centre) / unit for each in (bounds.lower, bounds.upper))
    chains, count = 32 if len(values) < _LARGE else 4, len(values)
    latent = np.tile(values[rows, None], chains)
    values[rows] = 0.0
    levels, effects = (_Effects(each, values, rows, chains) for each in (station, period))
    together = sparse.csr_array((np.ones(count), (station, period)))
    variance, kept = np.ones(chains), []
    for sweep in range(_BURN_IN + _KEPT * _THINNING):
        levels.redraw(latent, together @ effects.values, variance, rng)
        shared = together.T @ levels.values
        effects.redraw(latent, shared, variance, rng)
        squares = values @ values + np.square(latent).sum(axis=0)
        squares += 2 * (shared * effects.values).sum(axis=0) + levels.squares + effects.squares
        # A trace of prior variance keeps records that the effects fit exactly from giving zero.
        variance = (np.maximum(squares, 0) + 1e-6) / rng.chisquare(count, chains)
        mean, sd = levels.values[station[rows]] + effects.values[period[rows]], np.sqrt(variance)
        low, high, before = (lower - mean) / sd, (upper - mean) / sd, latent
        latent = mean + sd * draw_between(low, high, rng.random(mean.shape))
        if sweep >= _BURN_IN and (sweep + 1) % _THINNING == 0:
            kept.append(latent)
    misfit = (squares - np.square(before - mean).sum(axis=0)) / variance
    measured = -(misfit + (count - len(rows)) * np.log(2 * np.pi * variance * unit**2)) / 2
    log_likelihood = float(np.mean(measured + log_mass_between(low, high).sum(axis=0)))
    return ImputedRecords(rows, centre + unit * np.hstack(kept), log_likelihood)


class _Effects:
    """The levels of one factor in every chain, with a normal prior whose moments are drawn too."""

    def __init__(self, index: Indices, measured: Floats, censored: Indices, chains: int) -> None:
        self._counts = np.bincount(index)[:, None]
        self._measured_sums = np.bincount(index, measured)[:, None]
        size, hidden = len(self._counts), len(censored)
        self._members = sparse.csr_array(
            (np.ones(hidden), (index[censored], np.arange(hidden))), shape=(size, hidden)
        )
        self.values = np.zeros((size, chains))
        self._mean, self._variance = np.zeros(chains), np.ones(chains)
        #: What these levels add to the residual sum of squares, but for the other factor's part.
        self.squares = np.zeros(chains)

    def redraw(
        self, latent: Floats, others: Floats, variance: Floats, rng: np.random.Generator
    ) -> None:
        """Draw the levels, given the other factor's sum over each level's records."""
        sums = self._measured_sums + self._members @ latent
        precision = self._counts / variance + 1 / self._variance
        mean = ((sums - others) / variance + self._mean / self._variance) / precision
        self.values = mean + rng.standard_normal(mean.shape) / np.sqrt(precision)
        self.squares = (self.values * (self._counts * self.values - 2 * sums)).sum(axis=0)
        size, chains = mean.shape
        self._mean = rng.normal(self.values.mean(axis=0), np.sqrt(self._variance / size))
        # The prior counts as two more levels, as far out as the records' own spread.
        scatter = np.square(self.values - self._mean).sum(axis=0)
        self._variance = (scatter + 2) / rng.chisquare(size + 2, chains)
