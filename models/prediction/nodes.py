"""A few weighted parameter values that predict as a whole posterior sample does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg.lapack import dpstrf

from netdesign.arrays import Floats, Indices
from netdesign.models.arrays import Seed
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands
from netdesign.models.prediction.distributions import Mixture
from netdesign.models.prediction.integration import Sample, component_probabilities
from netdesign.models.prediction.posterior import Posterior


class Node(NamedTuple):
    """The kriging system at one parameter value, solved for r versions of the data."""

    system: KrigingSystem
    alpha: Floats  #: WY, (n, r)
    coefficients: Floats  #: of the trend, (p, r)
    factor: Floats  #: the estimate of a left-out scale, (r,)

    @classmethod
    def solve(cls, system: KrigingSystem, values: Floats, degrees: float) -> Node:
        """Solve for data of shape (n,) or (n, r); finite `degrees` mean a left-out scale."""
        values = values.reshape(len(values), -1)
        alpha, coefficients = system.solve(values)
        squares = np.sum(alpha * system.contrasts.residuals(values), axis=0)
        factor = squares / degrees if np.isfinite(degrees) else np.ones_like(squares)
        return cls(system, alpha, coefficients, factor)

    def krige(
        self, targets: Predictands, separation: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return locations and scales, each (r, m); `separation` may be shared between nodes."""
        kernel = self.system.kernel
        if separation is None:
            cross = targets.covariance(kernel, self.system.sites.points).value
        else:
            cross = kernel.signal(separation).value
        variance = self.system.variance(cross, targets.trend, targets.variance(kernel).value)
        location = self.alpha.T @ cross + np.dot(self.coefficients.T, targets.trend.T)
        return location, np.sqrt(self.factor[:, None] * variance)


@dataclass(frozen=True, eq=False)
class Nodes:
    """A quadrature rule over the parameters: `weights` (c,) for the `nodes`."""

    nodes: list[Node]
    weights: Floats
    degrees: float

    def predict(self, targets: Predictands) -> Mixture:
        """Return the mixture over the nodes at the targets."""
        system = self.nodes[0].system
        shared = None
        if targets.edges is None:
            shared = system.kernel.distance.separation(system.sites.points, targets.points)
        parts = [node.krige(targets, shared) for node in self.nodes]
        location, scale = (np.concatenate(column) for column in zip(*parts, strict=True))
        versions = len(location) // len(self.nodes)
        return Mixture(np.repeat(self.weights / versions, versions), location, scale, self.degrees)

    def simulate(self, targets: Predictands, count: int, rng: Seed) -> Floats:
        """Draw joint realisations at point targets, shape (count, m): parameters, then field."""
        rng = np.random.default_rng(rng)
        chosen = rng.choice(len(self.nodes), size=count, p=self.weights)
        draws = np.empty((count, len(targets)))
        for index in np.unique(chosen):
            node, rows = self.nodes[index], np.flatnonzero(chosen == index)
            version = rng.integers(len(node.factor), size=len(rows))
            factor = node.factor[version]
            if np.isfinite(self.degrees):
                factor = factor * self.degrees / rng.chisquare(self.degrees, len(rows))
            noise = correlated_noise(node.system.error_covariance(targets), len(rows), rng)
            draws[rows] = node.krige(targets)[0][version] + np.sqrt(factor)[:, None] * noise
        return draws


def correlated_noise(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw `count` rows from N(0, covariance), which may be singular."""
    factor, order, rank, _ = dpstrf(covariance, lower=1)
    noise = np.empty((count, len(covariance)))
    noise[:, order - 1] = rng.standard_normal((count, rank)) @ np.tril(factor)[:, :rank].T
    return noise


def compress(mixture: Mixture, most: int) -> tuple[Indices, Floats, float]:
    """Choose at most `most` components, and weights, that give the same mixture at the probes.

    The probabilities at the probes vary along few directions. Non-negative least squares matches
    their means along the leading ones, and needs one more component than directions
    (Carathéodory). Returns the rows, their weights, and the largest error in probability, found
    over all probes although every fourth is kept out of the fit.
    """
    weights = mixture.weights
    if len(weights) <= most:
        return np.arange(len(weights)), weights, 0.0
    probabilities = component_probabilities(mixture)
    deviations = probabilities - (weights @ probabilities)[:, None]
    fitted = np.arange(deviations.shape[2]) % 4 != 3
    features = deviations[:, :, fitted].transpose(0, 2, 1).reshape(-1, len(weights))
    strengths, directions = np.linalg.eigh((features * weights) @ features.T)
    neglected = np.sqrt(np.maximum(np.cumsum(strengths), 0) / len(strengths))
    rank = int(np.clip(np.sum(neglected > 1e-4), 1, most - 1))
    leading = (
        directions[:, -rank:].T @ features / np.sqrt(np.maximum(strengths[-rank:, None], 1e-16))
    )
    # Scaling by the weights makes the solver prefer probable components to outlying ones.
    matrix = np.vstack([np.ones(len(weights)), leading]) * np.sqrt(weights)
    solution = scipy.optimize.nnls(matrix, np.eye(rank + 1)[0], maxiter=100 * rank + 100)[
        0
    ] * np.sqrt(weights)
    rows = np.flatnonzero(solution > 0)
    new_weights = solution[rows] / solution[rows].sum()
    return rows, new_weights, float(np.abs(new_weights @ deviations[:, rows]).max())


def nodes_of(posterior: Posterior, sample: Sample) -> tuple[Nodes, float]:
    """Reduce a sample to nodes; also return the error in probability that this adds."""
    fit, space = posterior.fit, posterior.space
    most = int(np.clip(1e8 / len(fit.sites) ** 2, 4, 48 if len(fit.sites) <= 300 else 16))
    rows, weights, error = compress(sample.at_probes, most)
    systems = (
        KrigingSystem(space.kernel_at(point), fit.sites, space.contrasts)
        for point in posterior.bounded(sample.points[rows])
    )
    nodes = [Node.solve(system, fit.values, posterior.degrees) for system in systems]
    return Nodes(nodes, weights, posterior.degrees), error
