"""The stationary covariance that the stations' own is shrunk towards."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from netdesign.arrays import Floats
from netdesign.models.covariances.distances import Distance
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.covariances.powers import Exponential, ExponentialPower
from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Sites

_FEWEST_FOR_A_POWER = 8
# So many stations fix four parameters well, whatever the size of the network.
_MOST_FITTED = 300
# No instrument is perfect, and a model that says so keeps co-located stations apart.
_LEAST_NUGGET = 1e-3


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
        count = len(sites)
        rows = _fitted_rows(sites.points)
        moments, sites = moments[rows[:, None], rows], sites[rows]
        family = ExponentialPower() if count >= _FEWEST_FOR_A_POWER else Exponential()
        values = dict.fromkeys([*(each.name for each in family.parameters), NUGGET], 1.0)
        distance = Distance() if like is None else like.distance
        stretch = {each.name: like.values[each.name] for each in distance.parameters if like}
        free = (*values, *(name for name in stretch if like and name in like.estimated))
        strengths, directions = np.linalg.eigh(moments)
        # Columns whose mean product is E give the likelihood that the whole record would.
        columns = directions * np.sqrt(len(rows) * np.maximum(strengths, 0))
        template = Kernel(family, values | stretch, free, distance)
        kernel = fit_kernel(template, sites, columns, starts=1).kernel
        differences = moments.diagonal().mean() - moments.mean()
        kernel = kernel.with_values(nugget=max(kernel.nugget, _LEAST_NUGGET * differences))
        system = KrigingSystem(kernel, sites)
        weights = system.trend_weights[:, 0]
        common = weights @ moments @ weights - system.trend_covariance[0, 0]
        return cls(replace(kernel, estimated=()), max(float(common), 0.0))

    def between(self, left: Floats, right: Floats) -> Floats:
        """Return the signal's covariances, (a, b), of points (a, d) and (b, d)."""
        return self.kernel.between(left, right).value + self.common

    def among(self, sites: Sites) -> Floats:
        """Return V for measurements at the sites."""
        noise = self.kernel.nugget + sites.error_variance
        return self.between(sites.points, sites.points) + np.diag(noise)


def _fitted_rows(points: Floats) -> np.ndarray:
    """Return all rows or, of many, a sample in small clusters, which keeps the short distances."""
    if len(points) <= _MOST_FITTED:
        return np.arange(len(points))
    from scipy.spatial import KDTree

    centres = np.random.default_rng(0).permutation(len(points))[: _MOST_FITTED // 3]
    return np.unique(KDTree(points).query(points[centres], k=3)[1])
