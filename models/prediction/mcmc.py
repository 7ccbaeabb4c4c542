"""Sampling the posterior by Metropolis–Hastings, with Gibbs updates of censored values."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from netdesign.arrays import Floats
from netdesign.models import progress
from netdesign.models.arrays import Seed
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.kriging import KrigingSystem
from netdesign.models.prediction.distributions import Mixture
from netdesign.models.prediction.integration import Proposal, Sample
from netdesign.models.prediction.nodes import Node, Nodes
from netdesign.models.prediction.posterior import Posterior

#: Chains are extended until they reach these, and the user is warned if they do not.
ENOUGH_DRAWS, WORST_R_HAT = 200, 1.05
_LATENT_VERSIONS = 8
_SMALL_NETWORK, _LARGE_NETWORK = (8, 400), (4, 120)  # chains, and steps of each


class _Chains:
    """Several chains that advance together, so that their matrices are handled in one batch."""

    def __init__(self, posterior: Posterior, bounds: Bounds | None, count: int, rng: Seed) -> None:
        self.posterior, self.bounds, self.rng = posterior, bounds, np.random.default_rng(rng)
        self.proposal = Proposal(*posterior.first_guess())
        self.values = np.tile(posterior.fit.values, (count, 1))
        spread = self.rng.standard_normal((count, posterior.dimension)) @ self.proposal.root.T
        self.points = self.proposal.mean + spread
        factored = posterior.factor(self.points)
        self.whitener, self.log_weight = factored.whitener, factored.log_weight
        _, self.location, self.scale = posterior.predict_probes(factored, self.values)

    def step(self, independent: bool) -> None:
        """Update the parameters, from the whole proposal or by a random walk; then the data."""
        posterior, rng, count = self.posterior, self.rng, len(self.points)
        proposed = self.proposal.random(count, rng)
        log_ratio = self.proposal.log_density(self.points) - self.proposal.log_density(proposed)
        if not independent:
            stride = 2.2 / np.sqrt(max(posterior.dimension, 1))
            step = stride * rng.standard_normal(proposed.shape) @ self.proposal.root.T
            proposed, log_ratio = self.points + step, np.zeros(count)
        factored = posterior.factor(proposed)
        log_density, location, scale = posterior.predict_probes(factored, self.values)
        present = posterior.log_density(
            self.log_weight, posterior.whiten(self.whitener, self.values)
        )
        with np.errstate(invalid="ignore"):
            accepted = np.log(rng.random(count)) < log_ratio + log_density - present
        for held, new in [
            (self.points, proposed),
            (self.whitener, factored.whitener),
            (self.log_weight, factored.log_weight),
            (self.location, location),
            (self.scale, scale),
        ]:
            held[accepted] = new[accepted]
        if self.bounds is not None:
            self.values = redraw_latent(posterior, self.bounds, self.whitener, self.values, rng)

    def run(self, steps: int) -> list[Floats]:
        """Return points, probe locations, probe scales and data, each (steps, chains, ·)."""
        history = []
        for step in range(steps):
            self.step(independent=step % 3 != 2)
            progress.step()
            history.append(
                [each.copy() for each in (self.points, self.location, self.scale, self.values)]
            )
        return [np.array(column) for column in zip(*history, strict=True)]

    def adapt(self, points: Floats) -> None:
        """Refit the proposal to points, shape (steps, chains, dimension)."""
        flat = points.reshape(len(points) * points.shape[1], -1)
        self.proposal = self.proposal.refitted(flat, np.full(len(flat), 1 / len(flat)))


def redraw_latent(
    posterior: Posterior, bounds: Bounds, whitener: Floats, values: Floats, rng: np.random.Generator
) -> Floats:
    """Draw a left-out scale given the data (chains, n), then the censored values given it."""
    precision = whitener.swapaxes(1, 2) @ whitener
    if posterior.space.scale_free:
        squares = np.square(posterior.whiten(whitener, values)).sum(axis=1)
        precision = (
            precision * (rng.chisquare(posterior.degrees, len(values)) / squares)[:, None, None]
        )
    return bounds.redraw(values, precision, rng, sweeps=1)


def markov_sample(posterior: Posterior, bounds: Bounds | None = None, rng: Seed = 0) -> Sample:
    """Run several chains until they agree, within a bounded number of steps."""
    count, steps = _SMALL_NETWORK if len(posterior.fit.sites) <= 250 else _LARGE_NETWORK
    chains = _Chains(posterior, bounds, count, rng)
    for _ in range(2):
        chains.adapt(chains.run(steps // 8)[0][steps // 24 :])
    history = chains.run(steps)
    for extension in range(3):
        points, location, scale, values = history
        watched = points if bounds is None else np.dstack([points, values[..., bounds.censored]])
        effective, r_hat = mixing(watched)
        if extension == 2 or (effective >= ENOUGH_DRAWS and r_hat <= WORST_R_HAT):
            break
        history = [np.concatenate(pair) for pair in zip(history, chains.run(steps), strict=True)]
    draws = len(points) * count
    points, location, scale, values = (each.reshape(draws, -1) for each in history)
    mixture = Mixture(np.full(draws, 1 / draws), location, scale, posterior.degrees)
    diagnostics = {"draws": draws, "effective_sample_size": effective, "r_hat": r_hat}
    return Sample(points, mixture, diagnostics, None if bounds is None else values)


def latent_nodes(posterior: Posterior, sample: Sample, bounds: Bounds, rng: Seed) -> Nodes:
    """Thin a sample with censored data to nodes, each with several imputations of its own."""
    assert sample.latent is not None
    rng, space = np.random.default_rng(rng), posterior.space
    count = 64 if len(space.sites) <= 300 else 16
    nodes = []
    for row in np.linspace(0, len(sample.points) - 1, count).astype(np.intp):
        kernel = space.kernel_at(posterior.bounded(sample.points[row]))
        system = KrigingSystem(kernel, space.sites, space.contrasts)
        values = np.tile(sample.latent[row], (_LATENT_VERSIONS, 1))
        for _ in range(3):
            values = redraw_latent(posterior, bounds, system.whitener[None], values, rng)
        nodes.append(Node.solve(system, values.T, posterior.degrees))
    return Nodes(nodes, np.full(count, 1 / count), posterior.degrees)


def mixing(draws: Floats) -> tuple[float, float]:
    """Return the least effective sample size and the largest R-hat of draws (steps, chains, k).

    Both use split chains and normal scores of the ranks (Vehtari and others 2021), with Geyer's
    initial positive sequence for the autocorrelation time.
    """
    from scipy.stats import rankdata

    half = len(draws) // 2
    split = np.concatenate([draws[:half], draws[half : 2 * half]], axis=1)
    total = half * split.shape[1]
    if not split.size:
        return float(total), 1.0
    ranks = rankdata(split.reshape(total, -1), axis=0).reshape(split.shape)
    scores = ndtri((ranks - 3 / 8) / (total + 1 / 4))
    centred = scores - scores.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(centred, 2 * half, axis=0)) ** 2
    autocovariance = np.fft.irfft(spectrum, axis=0)[:half].mean(axis=1) / half
    within = np.maximum(autocovariance[0] * half / (half - 1), 1e-12)
    pooled = autocovariance[0] + scores.mean(axis=0).var(axis=0, ddof=1)
    correlation = 1 - (within - autocovariance) / np.maximum(pooled, 1e-12)
    pairs = correlation[: half // 2 * 2].reshape(half // 2, 2, -1).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    return float(total / max(time.max(), 1.0)), float(np.sqrt(pooled / within).max())
