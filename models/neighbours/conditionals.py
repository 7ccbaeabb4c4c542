"""Vecchia's (1988) approximation: each measurement given its nearest earlier ones.

With λ the simple kriging weights of a site's neighbours and ``b = (−λ, 1)``, the errors ``bᵀY``
are taken as independent, with variances ``d = bᵀVb``. With ``r_i = V_i b`` at the neighbours,
``d_i = bᵀV_i b`` and ``λ_i = V⁻¹r_i``, and a site's information is ``d_i d_j/(2d²) + r_iᵀλ_j/d``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.models.cores import side_by_side
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.locations import Sites
from netdesign.models.neighbours.ordering import Neighbourhoods

#: The share of the largest covariance that is added to diagonals: rounding error is about that.
ROUNDING = 1e-13
_ELEMENTS_AT_ONCE = 200_000


class Entries(NamedTuple):
    """The signal's covariance at some separations, the first of them zero, and the nugget.

    `slopes` holds, per parameter or coordinate, those of the covariances (or None) and the nugget.
    """

    values: Floats
    nugget: float
    slopes: list[tuple[Floats | None, float]]


class Solved(NamedTuple):
    """For a run of sites: b (s, m + 1), d (s,), and with k slopes d_i (s, k), λ_i and r_i."""

    rows: slice
    contrast: Floats
    variance: Floats
    variance_slopes: Floats
    weight_slopes: Floats
    residuals: Floats


class Sums(NamedTuple):
    """Over all sites, for columns Z and errors ``E = bᵀZ``; `slopes` are per parameter."""

    log_determinant: float  #: Σ log d
    gram: Floats  #: Σ EEᵀ/d, (c, c)
    log_determinant_slopes: Floats
    gram_slopes: Floats
    information: Floats


def level_of(kernel: Kernel, extent: float) -> float:
    """Return a constant that makes a generalised covariance ordinary; the intercept absorbs it."""
    return 1e3 * float(kernel.semivariance(extent)) if kernel.covariance.intrinsic else 0.0


def entries_of(kernel: Kernel, extent: float, order: int = 0) -> Callable[[Floats], Entries]:
    """Return a kernel's entries as a function of separations, with slopes in its parameters."""
    level = level_of(kernel, extent)

    def entries(separations: Floats) -> Entries:
        jet = kernel.signal(separations, order)
        own = [float(name == NUGGET) for name in kernel.estimated]
        return Entries(jet.value + level, kernel.nugget, list(zip(jet.first, own, strict=False)))

    return entries


class Conditionals:
    """The conditionals of all the sites or, with `most`, a weighted sample of that many.

    A sample holds all the coarsest sites, which tell of the range and the trend, and an even
    share of the rest.
    """

    def __init__(
        self, kernel: Kernel, sites: Sites, near: Neighbourhoods, most: int | None = None
    ) -> None:
        self._distance, self._sites, count = kernel.distance, sites, len(sites)
        self.blocks, self.weights = near.blocks, np.ones(count)
        if most is not None and count > most:
            whole = most // 4
            rest = np.linspace(whole, count - 1, most - whole).astype(np.intp)
            self.blocks = near.blocks[np.append(np.arange(whole), rest)]
            self.weights = np.append(
                np.ones(whole), np.full(len(rest), (count - whole) / len(rest))
            )
        size = self.blocks.shape[1]
        self._pairs = np.triu_indices(size, 1)
        self._square = np.zeros((size, size), dtype=np.intp)
        self._square[self._pairs] = np.arange(len(self._pairs[0]))
        self._square += self._square.T
        # A sample is evaluated again and again, and is small enough to keep its separations.
        self._kept: dict[int, Floats] | None = None if most is None else {}

    def _separations(self, rows: slice) -> Floats:
        if self._kept is not None and rows.start in self._kept:
            return self._kept[rows.start]
        coordinates = self._sites.points.T[:, self.blocks[rows]]
        offsets = coordinates.take(self._pairs[0], axis=2) - coordinates.take(
            self._pairs[1], axis=2
        )
        found = self._distance.separation_by(offsets.reshape(len(offsets), -1))
        found = np.concatenate([self._distance.separation_at([0.0]), found], axis=-1)
        if self._kept is not None:
            self._kept[rows.start] = found
        return found

    def _matrices(self, values: Floats, diagonal: Floats | float, blocks: Indices) -> Floats:
        matrices = values[1:].reshape(len(blocks), -1).take(self._square, axis=1)
        if (absent := blocks < 0).any():
            matrices[absent[:, :, None] | absent[:, None, :]] = 0.0
        np.einsum("sii->si", matrices)[...] = values[0] + diagonal
        return matrices

    def solved(self, entries: Callable[[Floats], Entries]) -> Iterator[Solved]:
        """Yield the conditionals, a run of sites at a time."""
        step = max(1, _ELEMENTS_AT_ONCE // self._square.size)
        runs = [slice(start, start + step) for start in range(0, len(self.blocks), step)]
        return side_by_side(partial(self._solve, entries), runs)

    def _solve(self, entries: Callable[[Floats], Entries], rows: slice) -> Solved:
        blocks = self.blocks[rows]
        values, nugget, slopes = entries(self._separations(rows))
        noise = nugget + ROUNDING * values[0] + self._sites.error_variance[blocks]
        matrices = self._matrices(values, noise, blocks)
        among, contrast = matrices[:, :-1, :-1], np.ones(blocks.shape)
        contrast[:, :-1] = -np.linalg.solve(among, matrices[:, :-1, -1:])[..., 0]
        moved = np.empty((*blocks.shape, len(slopes)))
        for i, (slope, own) in enumerate(slopes):
            moved[..., i] = (
                own * contrast
                if slope is None
                else (self._matrices(slope, own, blocks) @ contrast[..., None])[..., 0]
            )
        residuals = moved[:, :-1]
        return Solved(
            rows,
            contrast,
            np.einsum("si,si->s", contrast, matrices[:, -1]),
            np.einsum("si,sik->sk", contrast, moved),
            np.asarray(np.linalg.solve(among, residuals), float) if slopes else residuals,
            residuals,
        )

    def sums(self, entries: Callable[[Floats], Entries], columns: Floats) -> Sums | None:
        """Return the weighted sums for columns (n, c); None if a variance is not positive."""
        parts = []
        for rows, contrast, variance, slopes, weight_slopes, residuals in self.solved(entries):
            if not (variance > 0).all():
                return None
            weights, local = self.weights[rows], columns[self.blocks[rows]]
            errors, relative = (contrast[:, None] @ local)[:, 0], slopes / variance[:, None]
            scaled = errors * (weights / variance)[:, None]
            change = -weight_slopes.swapaxes(1, 2) @ local[:, :-1]
            half = np.tensordot(change - relative[..., None] * errors[:, None] / 2, scaled, (0, 0))
            information = (weights * relative.T) @ relative / 2 + np.tensordot(
                residuals * (weights / variance)[:, None, None], weight_slopes, ((0, 1), (0, 1))
            )
            gram_slopes = half + half.swapaxes(1, 2)
            logs = weights @ np.log(variance)
            parts.append((logs, errors.T @ scaled, weights @ relative, gram_slopes, information))
        return Sums._make(sum(column) for column in zip(*parts, strict=True))


def restricted(sums: Sums, terms: int) -> tuple[Floats, Floats]:
    """Return the slopes of ``log|V| + log|XᵀV⁻¹X|`` and the REML information.

    X is the first `terms` columns. Of the information that the trend takes, only the part within
    the trend's own space is known here; the rest is small beside that of thousands of sites.
    """
    ratios = np.linalg.solve(sums.gram[:terms, :terms], sums.gram_slopes[:, :terms, :terms])
    taken = np.einsum("iab,jba->ij", ratios, ratios) / 2
    return sums.log_determinant_slopes + np.einsum("iaa->i", ratios), sums.information - taken
