"""Integration over the posterior by adaptive importance sampling on a lattice rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from netdesign.arrays import Floats
from netdesign.errors import NumericalError
from netdesign.models.prediction.distributions import Mixture, student_cdf
from netdesign.models.prediction.posterior import Evaluated, Posterior

#: The error in a probability above which the rule is refined and, failing that, reported.
TOLERATED_ERROR = 0.01
_WIDTH = 0.8
_LEVELS = np.array([-2.2, -0.8, 0.8, 2.2])


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted points of the posterior.

    Attributes
    ----------
    points : ndarray, shape (b, dimension)
        In the posterior's unbounded coordinates.
    at_probes : Mixture
        The weights, with each point's prediction at the probes.
    diagnostics : dict
        Figures of accuracy for the user.
    latent : ndarray, shape (b, n), optional
        The data with the censored values drawn.
    """

    points: Floats
    at_probes: Mixture
    diagnostics: dict[str, float]
    latent: Floats | None = None


@lru_cache(maxsize=32)
def _lattice(dimension: int, count: int) -> Floats:
    """Return a rank-1 lattice of `count` points, mapped to independent Cauchy variables.

    The generator is built component by component, to minimise the worst-case error for smooth
    periodic integrands. The weights are nearly that, as they vanish in the proposal's tails.
    """
    multiples = np.outer(np.arange(1, count // 2, 2), np.arange(count)) % count / count
    kernel = 1 + np.pi**2 * (multiples**2 - multiples + 1 / 6)
    chosen = [0]
    for _ in range(dimension - 1):
        chosen.append(int(np.argmin(np.round(kernel @ kernel[chosen].prod(axis=0), 9))))
    return np.tan(np.pi * (multiples[chosen].T + 0.5 / count - 0.5))


class Proposal:
    """Independent Cauchy variables, centred on a mean and shaped by a covariance.

    Lighter tails miss the long ridges towards a zero nugget and an infinite range.
    """

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean, self.root = mean, np.linalg.cholesky(covariance)

    def random(self, count: int, rng: np.random.Generator) -> Floats:
        """Return independent draws, shape (count, dimension)."""
        return self.mean + rng.standard_cauchy((count, len(self.mean))) * _WIDTH @ self.root.T

    def draw(self, count: int) -> Floats:
        """Return evenly spread points; `count` is a power of two."""
        return self.mean + _lattice(len(self.mean), count) * _WIDTH @ self.root.T

    def refitted(self, points: Floats, weights: Floats) -> Proposal:
        """Move towards the moments of weighted points, the further the more of them count."""
        mean, effective = weights @ points, _effective_size(weights)
        trust = effective / (effective + len(mean) + 1)
        covariance = (weights * (points - mean).T) @ (points - mean)
        return Proposal(mean, trust * covariance + (1 - trust) * self.root @ self.root.T)

    def log_density(self, points: Floats) -> Floats:
        """Return the log density, up to a constant."""
        standard = np.linalg.solve(self.root, (points - self.mean).T)
        return -np.log1p(np.square(standard / _WIDTH)).sum(axis=0)


def _stage_sizes(sites: int, dimension: int) -> tuple[int, int]:
    """Return the points per adapting stage and in the final rule.

    Large networks cost more per point, and their parameters matter less to a prediction.
    """
    final = (64, 512, 1024, 2048)[min(dimension, 4) - 1]
    final = max(
        32, final // (1 if sites <= 250 else 4 if sites <= 600 else 8 if sites <= 1500 else 16)
    )
    return max(16, final // 8), final


def importance_sample(posterior: Posterior) -> Sample:
    """Return a weighted sample of the posterior; the result is the same on every run.

    Small stages fit the proposal to the posterior's mean and covariance, and one larger lattice
    gives the result. Its ``integration_error`` is the largest change in a probability at the
    probes when every second point is left out, which overstates the whole rule's error.
    """
    if posterior.dimension == 0:
        points = np.empty((1, 0))
        _, location, scale = posterior.evaluate(points)
        return Sample(points, Mixture(np.ones(1), location, scale, posterior.degrees), {})
    pilot, count = _stage_sizes(len(posterior.fit.sites), posterior.dimension)
    mean, covariance = posterior.first_guess()
    proposal = Proposal(mean, np.linalg.inv(np.linalg.inv(covariance) + np.eye(len(mean)) / 4))
    evaluations = 0
    for stage in range(6):
        points, weights, _ = _weigh(posterior, proposal, pilot)
        proposal, evaluations = proposal.refitted(points, weights), evaluations + pilot
        if stage and _effective_size(weights) > pilot * 0.6 ** len(mean) / 2:
            break
    for _ in range(3):
        points, weights, (_, location, scale) = _weigh(posterior, proposal, count)
        halved = _normalised(np.log(np.maximum(weights, 1e-300)) - 1e3 * (np.arange(count) % 2))
        kept = weights > 1e-7
        mixture = Mixture(
            weights[kept] / weights[kept].sum(), location[kept], scale[kept], posterior.degrees
        )
        error = float(np.abs((halved - weights)[kept] @ component_probabilities(mixture)).max())
        # If one point has all the weight, both halves agree for want of anything to differ on.
        error = max(error, 1 / _effective_size(weights) ** 2)
        evaluations += count
        if error < TOLERATED_ERROR:
            break
        proposal, count = proposal.refitted(points, weights), 2 * count
    diagnostics = {
        "evaluations": evaluations,
        "effective_sample_size": _effective_size(weights),
        "integration_error": error,
    }
    return Sample(points[kept], mixture, diagnostics)


def component_probabilities(mixture: Mixture) -> Floats:
    """Return each component's distribution function at a few levels per probe, (levels, b, q)."""
    spread = mixture.weights @ np.hypot(mixture.scale, mixture.location - mixture.mean)
    values = (mixture.mean + _LEVELS[:, None] * spread)[:, None]
    return student_cdf((values - mixture.location) / mixture.scale, mixture.degrees)


def _weigh(
    posterior: Posterior, proposal: Proposal, count: int
) -> tuple[Floats, Floats, Evaluated]:
    points = proposal.draw(count)
    evaluated = posterior.evaluate(points)
    return points, _normalised(evaluated.log_density - proposal.log_density(points)), evaluated


def _effective_size(weights: Floats) -> float:
    return float(1 / np.square(weights).sum())


def _normalised(log_weights: Floats) -> Floats:
    if not np.isfinite(log_weights).any():
        raise NumericalError(
            "The prior gives no weight to parameter values that fit the data. Widen it, and check "
            "that its numbers are in the data's and the coordinates' units."
        )
    return np.exp(log_weights - logsumexp(log_weights))
