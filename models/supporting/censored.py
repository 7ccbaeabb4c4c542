"""Gibbs updates of the censored entries of a Gaussian vector, many chains at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netdesign.arrays import Floats, Indices
from netdesign.errors import InputError, NumericalError
from netdesign.models.arrays import Seed
from netdesign.models.supporting.arguments import as_array, as_count
from netdesign.models.supporting.polyhedron import draw_between

__all__ = ["coupled_blocks", "gibbs_sweep"]

_PROPOSALS = 32
_MODE_PASSES = 2


def coupled_blocks(
    precision: ArrayLike, censored: ArrayLike, *, max_size: int = 3, min_coupling: float = 0.3
) -> tuple[Indices, ...]:
    """Partition the censored entries into small blocks that are best drawn together.

    Pairs are joined in falling order of partial correlation ``|P_ij| / √(P_ii P_jj)``.

    Parameters
    ----------
    precision : array_like, shape (n, n) or (chains, n, n)
        Partial correlations are averaged over chains.
    censored : array_like of int, shape (k,)
    max_size : int
        Most entries in a block; acceptance falls quickly as blocks grow.
    min_coupling : float
        Weakest partial correlation that joins two entries.

    Returns
    -------
    tuple of ndarray
        Indices into the n entries, for the `blocks` of `gibbs_sweep`.
    """
    max_size = as_count("max_size", max_size)
    matrices = _as_matrices(precision)
    entries = _as_entries(censored, matrices.shape[-1])
    inner = _censored_precision(matrices, entries)
    scale = np.sqrt(np.diagonal(inner, axis1=1, axis2=2))
    coupling = np.abs(inner / scale[:, :, None] / scale[:, None, :]).mean(axis=0)
    first, second = np.nonzero(np.triu(coupling >= min_coupling, 1))
    labels = np.arange(len(entries))
    for pair in np.argsort(-coupling[first, second], kind="stable"):
        joined = (labels == labels[first[pair]]) | (labels == labels[second[pair]])
        if joined.sum() <= max_size:
            labels[joined] = labels[first[pair]]
    return tuple(entries[labels == label] for label in np.unique(labels))


def gibbs_sweep(
    values: ArrayLike,
    precision: ArrayLike,
    censored: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    rng: Seed,
    blocks: Sequence[ArrayLike] | None = None,
) -> Floats:
    """Redraw every censored entry once, leaving ``exp(−½ yᵀPy)`` on the box invariant.

    Each block gets a fixed number of proposals from the mode of its conditional law (Maatouk
    and Bay 2014). A chain that rejects them all draws the block's entries one by one through
    the inverse distribution function. The chance of that does not depend on the block's own
    values, so the sweep is a mixture of two exact updates and needs no warning.

    Parameters
    ----------
    values : array_like, shape (chains, n)
        Current states, with the censored entries within their bounds. Not modified.
    precision : array_like, shape (n, n) or (chains, n, n)
        ``P``, symmetric and positive semi-definite, such as the REML projection.
    censored : array_like of int, shape (k,)
    lower, upper : array_like, shape (n,)
        Bounds, infinite on an open side. Only the censored entries are read.
    rng : numpy.random.Generator or int
        Pass one generator to successive sweeps; a repeated seed repeats the noise.
    blocks : sequence of index arrays, optional
        A partition of `censored`; by default `coupled_blocks` is called.

    Returns
    -------
    ndarray, shape (chains, n)
    """
    generator = np.random.default_rng(rng)
    states = as_array("values", values, ndim=2)
    matrices = _as_matrices(precision)
    chains, size = states.shape
    if matrices.shape[-1] != size or len(matrices) not in (1, chains):
        raise InputError(
            f"precision must have shape ({size}, {size}) or ({chains}, {size}, {size}) to match "
            f"values, not {np.shape(precision)}."
        )
    entries = _as_entries(censored, size)
    if not len(entries):
        return states
    groups = coupled_blocks(matrices, entries) if blocks is None else blocks
    parts = [np.asarray(group, dtype=np.intp) for group in groups]
    order = np.concatenate([entries[:0], *parts])
    if not np.array_equal(np.sort(order), np.sort(entries)):
        raise InputError("blocks must hold each censored index once; see coupled_blocks.")
    low, high = _bounds(lower, upper, order, states)

    inner = _censored_precision(matrices, order)
    latent = states[:, order]
    states[:, order] = 0
    precision_times_observed = (matrices @ states[:, :, None])[:, order, 0]
    sweep = _Sweep(latent, inner, precision_times_observed, low, high, generator)
    start = 0
    for part in parts:
        if len(part) == 1:
            sweep.draw_entry(start)
        elif len(part):
            sweep.draw_block(slice(start, start + len(part)))
        start += len(part)
    if not np.isfinite(latent).all():
        raise NumericalError("Censored draws are not finite. Check the precision for NaN or inf.")
    states[:, order] = latent
    return states


class _Sweep:
    """Updates `latent` (chains, k) in place; its blocks are contiguous."""

    def __init__(
        self,
        latent: Floats,
        precision: Floats,
        precision_times_observed: Floats,
        lower: Floats,
        upper: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.latent, self.precision, self.precision_times_observed = (
            latent,
            precision,
            precision_times_observed,
        )
        self.lower, self.upper, self.rng = lower, upper, rng
        self.sd = np.diagonal(precision, axis1=1, axis2=2) ** -0.5
        self.uniform = rng.random(latent.shape)

    def draw_entry(self, entry: int) -> None:
        sd, low, high = self.sd[:, entry], self.lower[entry], self.upper[entry]
        weighted = (
            np.vecdot(self.precision[:, entry], self.latent)
            + self.precision_times_observed[:, entry]
        )
        mean = self.latent[:, entry] - weighted * sd * sd
        noise = draw_between((low - mean) / sd, (high - mean) / sd, self.uniform[:, entry])
        self.latent[:, entry] = np.minimum(np.maximum(mean + sd * noise, low), high)

    def draw_block(self, block: slice) -> None:
        root = self._covariance_root(block)
        if root is None:
            self._draw_entries(block)
            return
        draws, found = self._rejection_draws(block, root)
        if not found.all():
            self._draw_entries(block)
        np.copyto(self.latent[:, block], draws, where=found[:, None])

    def _draw_entries(self, block: slice) -> None:
        for entry in range(block.start, block.stop):
            self.draw_entry(entry)

    def _covariance_root(self, block: slice) -> Floats | None:
        """Return R with ``RᵀR = P_block⁻¹``, or None if a flat prior leaves the block singular."""
        try:
            factor = np.linalg.cholesky(self.precision[:, block, block])
        except np.linalg.LinAlgError:
            return None
        if (factor.diagonal(0, 1, 2) * self.sd[:, block]).min() < 1e-5:
            return None
        return np.asarray(np.linalg.inv(factor), dtype=float)

    def _rejection_draws(self, block: slice, root: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        low, high = self.lower[block], self.upper[block]
        covariance = root.mT @ root
        weighted = np.vecdot(self.precision[:, block], self.latent[:, None])
        weighted += self.precision_times_observed[:, block]
        mean = self.latent[:, block] - np.vecdot(covariance, weighted[:, None])
        mode, tilt, face = _tilt_to_mode(mean, covariance, low, high)
        chains, size = mean.shape
        proposals = mode[:, None] + self.rng.standard_normal((chains, _PROPOSALS, size)) @ root
        penalty = np.vecdot(proposals - face[:, None], tilt[:, None])
        accepted = ((proposals >= low) & (proposals <= high)).all(axis=2)
        accepted &= penalty <= self.rng.standard_exponential(penalty.shape)
        return proposals[np.arange(chains), accepted.argmax(axis=1)], accepted.any(axis=1)


def _tilt_to_mode(
    mean: Floats, covariance: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats]:
    """Approach the mode on a box by coordinate ascent on its multipliers g.

    Returns ``mean + Σg``, g, and the faces that g presses on. At every pass ``gᵀ(x − face) ≥ 0``
    throughout the box, so stopping early lowers the acceptance rate but biases nothing.
    """
    mode, tilt, face = mean.copy(), np.zeros_like(mean), np.empty_like(mean)
    for _ in range(_MODE_PASSES):
        for entry in range(mean.shape[1]):
            variance = covariance[:, entry, entry]
            released = mode[:, entry] - variance * tilt[:, entry]
            face[:, entry] = np.minimum(np.maximum(released, lower[entry]), upper[entry])
            tilt[:, entry] = (face[:, entry] - released) / variance
            mode = mean + np.vecdot(covariance, tilt[:, None])
    return mode, tilt, face


def _as_matrices(precision: ArrayLike) -> Floats:
    matrices = np.asarray(precision, dtype=float)
    if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2]:
        raise InputError(f"precision must be (n, n) or (chains, n, n), not {matrices.shape}.")
    return matrices if matrices.ndim == 3 else matrices[None]


def _as_entries(censored: ArrayLike, size: int) -> Indices:
    entries = np.asarray(censored)
    if not entries.size:
        return np.empty(0, dtype=np.intp)
    if entries.ndim != 1 or entries.dtype.kind not in "iu":
        raise InputError("censored must list indices; turn a mask into them with np.flatnonzero.")
    if entries.min() < 0 or entries.max() >= size or len(set(entries.tolist())) < len(entries):
        raise InputError(f"censored must list distinct indices from 0 to {size - 1}.")
    return entries.astype(np.intp)


def _censored_precision(matrices: Floats, entries: Indices) -> Floats:
    inner = matrices[:, entries[:, None], entries]
    informed = (inner.diagonal(0, 1, 2) > 0).all(axis=0)
    if not informed.all():
        raise NumericalError(
            f"Censored entry {entries[informed.argmin()]} has no positive precision, so nothing "
            "determines it. Remove any trend term that applies to this entry alone."
        )
    return inner


def _bounds(
    lower: ArrayLike, upper: ArrayLike, entries: Indices, states: Floats
) -> tuple[Floats, Floats]:
    low, high = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    if not low.shape == high.shape == states.shape[1:]:
        raise InputError(
            f"lower and upper must have shape {states.shape[1:]}, not {low.shape} and {high.shape}."
        )
    low, high, latent = low[entries], high[entries], states[:, entries]
    feasible = ((low <= latent) & (latent <= high)).all(axis=0)
    if not feasible.all():
        worst = feasible.argmin()
        raise InputError(
            f"Censored entry {entries[worst]} lies outside [{low[worst]:g}, {high[worst]:g}]. "
            "Start every chain within the bounds."
        )
    return low, high
