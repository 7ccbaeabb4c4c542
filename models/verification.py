"""The brute-force check of a design: simulate data, refit, and score the intervals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from netdesign.arrays import Floats
from netdesign.errors import silenced_warnings
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands, Sites
from netdesign.models.prediction.distributions import Normal, normal_density, positive_scale
from netdesign.models.prediction.nodes import Node, correlated_noise
from netdesign.models.prediction.predictor import Predictor
from netdesign.models.priors import Prior

MEASURES = ("length", "coverage", "interval_score")


@dataclass(frozen=True, eq=False)
class Experiment:
    """Fields drawn from `kernel` at `sites`, and predicted at `targets` by each of `methods`."""

    kernel: Kernel
    sites: Sites
    targets: Predictands
    methods: tuple[str, ...] = ("plug_in", "auto")
    prior: Prior | None = None
    level: float = 0.95
    estimator: str = "reml"

    @cached_property
    def _truth(self) -> tuple[KrigingSystem, Floats]:
        """The true system, and the covariance of the data's contrasts, all that matters."""
        kernel, points = self.kernel, self.sites.points
        system = KrigingSystem(kernel, self.sites)
        matrix = kernel.between(points, points).value
        matrix += np.diag(kernel.nugget + self.sites.error_variance)
        return system, system.contrasts.residuals(system.contrasts.residuals(matrix).T)

    def replicate(self, seed: np.random.SeedSequence | int) -> tuple[Floats, bool]:
        """Return `MEASURES`, shape (methods, 3, targets), and whether the fit ended on a bound."""
        rng = np.random.default_rng(seed)
        return self.measure(self.draw(rng), rng)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw measurements at the sites, shape (n,), less their least-squares trend."""
        return correlated_noise(self._truth[1], 1, rng)[0]

    def true_law(self, values: Floats) -> Normal:
        """Return the targets' distributions given the measurements, at the true parameters."""
        location, scale = Node.solve(self._truth[0], values, np.inf).krige(self.targets)
        return Normal(location[0], scale[0])

    def measure(self, values: Floats, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Return what `replicate` does, for these measurements."""
        truth, tail, rows = self.true_law(values), (1 - self.level) / 2, []
        with silenced_warnings():
            fit = fit_kernel(self.kernel, self.sites, values, self.estimator)
            for method in self.methods:
                predictor = Predictor(fit, method, self.prior, seed=int(rng.integers(2**31)))
                predictive = predictor.predict(self.targets)
                limits = predictive.quantile(tail), predictive.quantile(1 - tail)
                rows.append(expected_measures(*limits, truth, self.level))
        return np.array(rows), bool(fit.at_bound)


def expected_measures(lower: Floats, upper: Floats, truth: Normal, level: float) -> Floats:
    """Return length, coverage and interval score, shape (3, m), averaged over the true law.

    Given the data the target is normal, so it need not be drawn: the exact expectation has the
    same mean and far less Monte Carlo error.
    """
    scale = positive_scale(truth.mean, truth.sd)
    below, above = np.clip([(lower - truth.mean) / scale, (truth.mean - upper) / scale], -1e9, 1e9)
    miss = sum(scale * (z * ndtr(z) + normal_density(z)) for z in (below, above))
    length = upper - lower
    return np.array([length, 1 - ndtr(below) - ndtr(above), length + 2 / (1 - level) * miss])
