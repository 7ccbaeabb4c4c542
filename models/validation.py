"""Scores of predictions against what was measured."""

from __future__ import annotations

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.models.estimation.fit import Fit, solver_for
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands
from netdesign.models.neighbours.prediction import NeighbourNodes
from netdesign.models.prediction.distributions import Normal
from netdesign.models.prediction.nodes import Node


def leave_one_out(fit: Fit) -> Normal:
    """Predict each measurement from the others, at the fitted parameters (Dubrule 1983).

    The error is ``(WY)_i / W_ii`` and its variance ``1 / W_ii``. A site that alone determines a
    trend term cannot be predicted, and gets NaN.
    """
    alpha, _ = fit.system.solve(fit.values)
    leverage = np.square(fit.system.contrasts.basis).sum(axis=1)
    diagonal = np.where(leverage < 1 - 1e-9, fit.system.precision.diagonal(), np.nan)
    return Normal(fit.values - alpha / diagonal, 1 / np.sqrt(diagonal))


def standardised_errors(fit: Fit) -> Floats:
    """Return the sizes of the leave-one-out errors over their standard deviations, shape (n,).

    With censored data each is the root mean square over the imputations, as the errors of their
    mean would be too small.
    """
    alpha, _ = fit.system.solve(fit.versions.reshape(len(fit.values), -1))
    return np.sqrt(np.mean(alpha**2, axis=1)) * leave_one_out(fit).sd


def from_the_rest(fit: Fit, hidden: Indices, kept: Indices) -> Floats:
    """Return the kriging means at the `hidden` rows from the `kept`, at the fitted parameters."""
    system, values = solver_for(fit.kernel, fit.sites[kept]), fit.values[kept]
    targets = Predictands(fit.sites.points[hidden], fit.sites.trend[hidden])
    if isinstance(system, KrigingSystem):
        return Node.solve(system, values, np.inf).krige(targets)[0][0]
    return NeighbourNodes.plug_in(system, values, 256).krige(targets)[0, 0]


def interval_score(lower: Floats, upper: Floats, observed: Floats, level: float) -> Floats:
    """Return the length plus ``2/(1 − level)`` times any miss (Gneiting and Raftery 2007)."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - level) * miss
