"""Bayesian intervals for many fields on one design, far faster than by refitting each.

The posterior's quadrature points do not depend on the data, so each is factorised once for all
fields. The result is that of ``method="integrated"``; designs.py checks it against ``"auto"``.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import logit
from scipy.stats import qmc

from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.kriging import KrigingSystem
from netdesign.models.prediction.distributions import Mixture
from netdesign.models.prediction.posterior import Posterior
from netdesign.models.priors import Prior
from netdesign.models.verification import Experiment, expected_measures

POINTS, COMPONENTS = 512, 20


def integrated_measures(experiment: Experiment, fields: np.ndarray) -> np.ndarray:
    """Return mean length, coverage and interval score, (fields, 3), for data (fields, n)."""
    sites, targets = experiment.sites, experiment.targets
    posterior = Posterior(fit_kernel(experiment.kernel, sites, fields[0], starts=1), Prior(True))
    shares = qmc.Sobol(posterior.dimension, rng=0).random(
        POINTS * 4 ** max(posterior.dimension - 2, 0)
    )
    factored, points = posterior.factor(logit(shares)), posterior.bounded(logit(shares))
    log_weight = factored.log_weight - np.log(shares * (1 - shares)).sum(axis=1)

    @cache
    def kriging(row: int) -> tuple[np.ndarray, np.ndarray]:
        kernel = posterior.space.kernel_at(points[row])
        system, cross = KrigingSystem(kernel, sites), targets.covariance(kernel, sites.points).value
        variance = system.variance(cross, targets.trend, targets.variance(kernel).value)
        return system.weights(cross, targets.trend), variance

    # In the order of the nugget's share, so that evenly spaced draws represent the posterior.
    order, marks, rows = shares[:, -1].argsort(), (np.arange(COMPONENTS) + 0.5) / COMPONENTS, []
    for values in fields:
        whitened = posterior.whiten(factored.whitener, values)
        density = posterior.log_density(log_weight, whitened)[order]
        cumulative = np.exp(density - density.max()).cumsum()
        drawn, counts = np.unique(
            order[np.searchsorted(cumulative, marks * cumulative[-1])], return_counts=True
        )
        factors = np.square(whitened[drawn]).sum(axis=1, keepdims=True) / posterior.degrees
        location = np.array([values @ kriging(row)[0] for row in drawn])
        scale = np.sqrt(factors * [kriging(row)[1] for row in drawn])
        mixture = Mixture(counts / COMPONENTS, location, scale, posterior.degrees)
        limits = mixture.quantile(0.025), mixture.quantile(0.975)
        rows.append(expected_measures(*limits, experiment.true_law(values), 0.95).mean(axis=1))
    return np.array(rows)
