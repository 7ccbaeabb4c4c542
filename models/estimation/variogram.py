"""The empirical variogram of the residuals, and its weighted least-squares fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from netdesign.arrays import Floats, Indices
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.estimation.maximise import Maximum
from netdesign.models.estimation.search_space import SearchSpace


class Variogram(NamedTuple):
    """Per distance class: mean distance, semivariance, number of pairs, and the model's value."""

    distance: Floats
    semivariance: Floats
    pairs: Indices
    model: Floats


class _Classes:
    """Pairs of sites within half the network's extent, grouped by distance and direction."""

    def __init__(self, space: SearchSpace, values: Floats, count: int, directions: int = 1) -> None:
        rows, columns = np.divmod(space.pair_index, len(values))
        # Few sites have too few short pairs; they use them all.
        reach = space.extent * (0.5 if len(values) >= 30 else 1.0) * (1 + 1e-9)
        self._kept = np.flatnonzero(space.distances < reach)
        rows, columns = rows[self._kept], columns[self._kept]
        # Classes widen with distance: the short lags matter most to kriging.
        label = (count * (space.distances[self._kept] / reach) ** (2 / 3)).astype(np.intp)
        if directions > 1:
            dx, dy = (space.sites.points[rows] - space.sites.points[columns]).T[:2]
            sector = np.round(np.arctan2(dy, dx) / (np.pi / directions)).astype(np.intp)
            label = directions * label + sector % directions
        _, self._label, self.pairs = np.unique(label, return_inverse=True, return_counts=True)
        residuals, errors = space.contrasts.residuals(values), space.sites.error_variance
        self.distance = self._mean(space.distances[self._kept])
        self.semivariance = self._mean((residuals[rows] - residuals[columns]) ** 2 / 2)
        self._known_error = self._mean((errors[rows] + errors[columns]) / 2)

    def _mean(self, per_pair: Floats) -> Floats:
        return np.bincount(self._label, per_pair) / self.pairs

    def model(self, signal: Floats, nugget: float) -> Floats:
        """Average the model's semivariance over each class, from the signal's covariances."""
        return signal[0] - self._mean(signal[2:][self._kept]) + nugget + self._known_error


def residual_variogram(
    space: SearchSpace, values: Floats, kernel: Kernel, count: int = 12
) -> Variogram:
    """Return the variogram of the least-squares residuals beside that of `kernel`."""
    classes = _Classes(space, values, count)
    model = classes.model(kernel.signal(space.separations).value, kernel.nugget)
    return Variogram(classes.distance, classes.semivariance, classes.pairs, model)


def fit_variogram(space: SearchSpace, values: Floats) -> Maximum:
    """Minimise Cressie's (1985) ``Σ pairs · (empirical/model − 1)²`` over the classes."""
    classes = _Classes(space, values, 15, space.kernel.distance.directions)

    def misfit(point: Floats) -> Floats:
        covariances = space.covariances(point[None])
        model = classes.model(covariances.pairs[0], covariances.values[NUGGET][0])
        model = np.maximum(model, 1e-12 * space.data_variance)
        return np.sqrt(classes.pairs) * (classes.semivariance / model - 1)

    starts = sorted(space.starts(), key=lambda point: np.square(misfit(point)).sum())[:3]
    fits = [
        scipy.optimize.least_squares(misfit, start, bounds=(space.lower, space.upper))
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    point = np.where(best.x < space.lower + 1e-4, space.lower, best.x)
    point = np.where(point > space.upper - 1e-4, space.upper, point)
    return Maximum(point, -best.cost, bool(best.success))
