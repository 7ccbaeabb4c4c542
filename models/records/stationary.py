"""The stationary covariance that the stations' own is shrunk towards."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from netdesign.arrays import Floats
from netdesign.models.covariances.distances import Distance
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.covariances.powers import ExponentialPower
from netdesign.models.locations import Sites
from netdesign.models.records.conditioning import definite_inverse

_NAMES = ("variance", "range", "power", NUGGET)
_FEWEST_FOR_A_POWER = 8
# So many stations fix four parameters well, whatever the size of the network.
_MOST_FITTED = 300
# No instrument is perfect, and a model that says so keeps co-located stations apart.
_LEAST_NUGGET = 1e-3
# A station's own noise: the degrees of freedom of its prior, the periods beyond which persistence
# adds no more, and the share of the nugget that even the quietest station keeps.
_NOISE_PRIOR, _MOST_NOISE_PERIODS, _QUIETEST = 20, 40, 0.2


@dataclass(frozen=True, eq=False)
class Stationary:
    """``V = common + C(d) + nugget·I + known errors``; `common` is shared by a whole period."""

    kernel: Kernel
    common: float

    @classmethod
    def fit(cls, moments: Floats, sites: Sites, like: Kernel | None = None) -> Stationary:
        """Minimise ``log|V| + tr(V⁻¹E)`` for the mean products E of the stations' residuals.

        C is an exponential power, with the anisotropy of `like`.
        """
        rows = _fitted_rows(sites.points)
        moments, sites = moments[rows[:, None], rows], sites[rows]
        distance = Distance() if like is None else like.distance
        stretch = {each.name: like.values[each.name] for each in distance.parameters if like}
        separation = distance.separation(sites.points, sites.points)
        extent = float(np.linalg.norm(np.ptp(sites.points, axis=0))) or 1.0
        total = moments.diagonal().mean()
        apart = max(total - moments.mean(), 1e-9 * total)
        powers = (0.2, 1, 2) if len(rows) >= _FEWEST_FOR_A_POWER else (1, 1, 1)
        # The lowest, first and highest value of each parameter, and last of the common variance.
        low, start, high = np.log(
            [
                (1e-4 * apart, apart, 100 * total),
                (1e-3 * extent, extent / 3, 100 * extent),
                powers,
                (_LEAST_NUGGET * apart, apart / 5, 10 * total),
                (1e-6 * total, max(total - apart, total / 100), 10 * total),
            ]
        ).T

        def model(point: Floats) -> Stationary:
            *values, common = np.exp(point).tolist()
            named = dict(zip(_NAMES, values, strict=True)) | stretch
            return cls(Kernel(ExponentialPower(), named, (), distance), common)

        def misfit(point: Floats) -> tuple[float, Floats]:
            trial = model(point)
            signal = trial.kernel.signal(separation, 1, _NAMES[:-1])
            noise = np.diag(trial.kernel.nugget + sites.error_variance)
            precision = definite_inverse(signal.value + trial.common + noise)
            score = precision - precision @ moments @ precision
            slopes = [*(np.vdot(score, each) for each in signal.first), score.trace(), score.sum()]
            value = np.vdot(precision, moments) - np.linalg.slogdet(precision * apart)[1]
            return value / len(rows), np.array(slopes) * np.exp(point) / len(rows)

        bounds = list(zip(low, high, strict=True))
        return model(scipy.optimize.minimize(misfit, start, jac=True, bounds=bounds, tol=1e-8).x)

    def between(self, left: Floats, right: Floats) -> Floats:
        """Return the signal's covariances, (a, b), of points (a, d) and (b, d)."""
        return self.kernel.between(left, right).value + self.common

    def among(self, sites: Sites) -> Floats:
        """Return V for measurements at the sites."""
        noise = self.kernel.nugget + sites.error_variance
        return self.between(sites.points, sites.points) + np.diag(noise)

    def with_own_noise(self, among: Floats, moments: Floats, periods: int) -> Floats:
        """Return V, given as `among`, with a noise for each station that matches its errors.

        With P = V⁻¹, a station's leave-one-out errors have the mean square
        ``z² = (P E P)_ii / P_ii`` in units of what V expects. Shrunk towards 1, it adds
        ``(z² − 1) / P_ii`` to the diagonal. Without this, shrinking towards V would make a rough
        station look as easy to replace as its neighbours.
        """
        precision, degrees = definite_inverse(among), min(periods, _MOST_NOISE_PERIODS) / 2
        squares = ((precision @ moments) * precision).sum(axis=1) / precision.diagonal()
        excess = (squares - 1) * degrees / (degrees + _NOISE_PRIOR) / precision.diagonal()
        return among + np.diag(np.maximum(excess, (_QUIETEST - 1) * self.kernel.nugget))


def _fitted_rows(points: Floats) -> np.ndarray:
    """Return all rows or, of many, a sample in small clusters, which keeps the short distances."""
    if len(points) <= _MOST_FITTED:
        return np.arange(len(points))
    from scipy.spatial import KDTree

    centres = np.random.default_rng(0).permutation(len(points))[: _MOST_FITTED // 3]
    return np.unique(KDTree(points).query(points[centres], k=3)[1])
