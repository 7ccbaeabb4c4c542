"""Estimating Box and Cox's λ."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.estimation.propagation import propagate
from netdesign.models.locations import Sites
from netdesign.models.transforms import Transform

POWERS = np.arange(41) / 20


def estimate_box_cox(kernel: Kernel, sites: Sites, bounds: Bounds) -> Transform:
    """Return the transform, with λ among `POWERS`, of the highest restricted likelihood.

    `bounds` are in the data's units. They are divided by the geometric mean of the measured
    values, which makes the Jacobian the same for every λ. Censored values enter through their
    probability. Known variances have no fixed meaning while λ changes, so they are left out.
    """
    unit = np.exp(np.log(np.delete(bounds.lower, bounds.censored)).mean())
    free = (
        *kernel.structural,
        kernel.scale_name,
        *[NUGGET] * bool(NUGGET in kernel.estimated or kernel.nugget),
    )
    kernel, sites = replace(kernel, estimated=free), Sites.at(sites.points, sites.trend)

    @cache
    def score(index: int) -> float:
        forward = Transform.box_cox(POWERS[index]).forward
        scaled = Bounds(forward(bounds.lower / unit), forward(bounds.upper / unit))
        if len(scaled.censored):
            return propagate(kernel, sites, scaled).log_likelihood
        return fit_kernel(kernel, sites, scaled.lower, starts=1).log_likelihood

    best = len(POWERS) // 2
    for stride in (10, 10, 5, 2, 1, 1):
        best = max(np.clip([best, best - stride, best + stride], 0, len(POWERS) - 1), key=score)
    return Transform.box_cox(float(POWERS[best]))
