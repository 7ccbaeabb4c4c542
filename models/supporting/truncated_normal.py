"""Normal laws restricted to convex sets, by rejection from the mode (Maatouk and Bay 2014)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netdesign.arrays import Floats
from netdesign.errors import InputError, ModelWarning, NumericalError, warn
from netdesign.models.arrays import Seed
from netdesign.models.supporting.arguments import as_array, as_count, frozen
from netdesign.models.supporting.polyhedron import Polyhedron

__all__ = ["TruncatedDraws", "TruncatedNormal"]

# Rejection is abandoned once it has spent a trial plus an allowance for every sample kept.
_TRIAL_PROPOSALS = 50_000
_PROPOSALS_PER_SAMPLE = 1_000
# A set known only by membership has no other sampler, so it is given longer.
_GENERAL_SET_PATIENCE = 10
_BATCH_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class TruncatedDraws:
    """Samples of a `TruncatedNormal`, and what they cost.

    Attributes
    ----------
    samples : ndarray, shape (n, d)
    acceptance_rate : float
        Share of the proposals accepted; an estimate of ``P(set) · exp(½ μ*ᵀΣ⁻¹μ*)``.
    proposals : int
        Proposals made by the rejection sampler, whether or not it was then abandoned.
    method : {"rejection", "gibbs"}
        Rejection samples are exact and independent; Gibbs samples come from Markov chains.
    """

    samples: Floats
    acceptance_rate: float
    proposals: int
    method: Literal["rejection", "gibbs"]


class TruncatedNormal:
    """``N(mean, covariance)`` restricted to a convex set.

    With the mean taken as origin and ``μ*`` the densest point of the set, a proposal
    ``x ~ N(μ*, Σ)`` that falls in the set is kept with probability ``exp(−(x − μ*)ᵀΣ⁻¹μ*)``.

    Parameters
    ----------
    mean : array_like, shape (d,)
    covariance : array_like, shape (d, d)
        Symmetric and positive definite.
    lower, upper : array_like, scalar or shape (d,), optional
        A box; infinite entries leave a side open.
    A, b : array_like, shapes (m, d) and (m,), optional
        Inequalities ``A x <= b``, imposed together with the box.
    contains : callable, optional
        Any convex set, instead of the above: maps points (k, d) to booleans (k,).
    mode : array_like, shape (d,), optional
        Required with `contains`: the set's nearest point to the mean in Mahalanobis distance.

    Examples
    --------
    >>> tail = TruncatedNormal([0.0], [[1.0]], lower=4.5)
    >>> tail.mode
    array([4.5])
    >>> tail.sample(1000, rng=1).shape
    (1000, 1)
    """

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        *,
        contains: Callable[[Floats], ArrayLike] | None = None,
        mode: ArrayLike | None = None,
    ) -> None:
        self._mean = np.atleast_1d(as_array("mean", mean))
        if self._mean.ndim != 1 or not self._mean.size:
            raise InputError(f"mean must be a vector, but has shape {self._mean.shape}.")
        size = len(self._mean)
        self._root = _cholesky(covariance, size)
        self._lower, self._upper = _box(lower, upper, size)
        self._contains = contains
        self._polyhedron: Polyhedron | None = None
        if (contains is None) != (mode is None):
            raise InputError("Give contains and mode together; a polyhedron needs neither.")
        if mode is None:
            self._polyhedron = self._whitened_set(*_inequalities(A, b, size))
            self._polyhedron.interior_point()  # refuses a set without volume
            nearest = self._polyhedron.nearest_point()
            assert nearest is not None
            self._white_mode = nearest
            self._mode = self._colour(nearest)
            return
        if any(part is not None for part in (lower, upper, A, b)):
            raise InputError("contains describes the whole set: drop lower, upper, A and b.")
        self._mode = np.atleast_1d(as_array("mode", mode))
        if self._mode.shape != (size,):
            raise InputError(f"mode must have shape ({size},), not {self._mode.shape}.")
        self._white_mode = np.linalg.solve(self._root, self._mode - self._mean).astype(float)

    def __repr__(self) -> str:
        return f"TruncatedNormal(mean={self._mean}, mode={self._mode})"

    @property
    def mode(self) -> Floats:
        """The densest point of the set, shape (d,)."""
        return frozen(self._mode)

    def sample(self, n: int, rng: Seed = 1) -> Floats:
        """Return `n` samples, shape (n, d). See `draw` for the method.

        Parameters
        ----------
        n
            The number of samples.
        rng
            A seed or a random generator.
        """
        return self.draw(n, rng).samples.copy()

    def draw(self, n: int, rng: Seed = 1) -> TruncatedDraws:
        """Return `n` samples with the acceptance rate, from a seed or generator `rng`.

        Below an acceptance rate of about 1 in 1,000, a polyhedron is sampled by Gibbs chains,
        with a `ModelWarning`. Below 1 in 10,000, a general set raises `NumericalError`.

        Parameters
        ----------
        n
            The number of samples.
        rng
            A seed or a random generator.
        """
        n = as_count("n", n)
        generator = np.random.default_rng(rng)
        size = len(self._mean)
        patience = _GENERAL_SET_PATIENCE if self._polyhedron is None else 1
        kept: list[Floats] = []
        accepted = proposals = 0
        while accepted < n:
            budget = patience * (_TRIAL_PROPOSALS + _PROPOSALS_PER_SAMPLE * accepted)
            if proposals >= budget:
                return self._after_collapse(n, accepted, proposals, generator)
            needed = int(1.2 * (n - accepted) * (proposals + 1) / (accepted + 1)) + 16
            batch = min(needed, budget - proposals, _BATCH_ENTRIES // size + 1)
            kept.append(self._accepted_proposals(batch, generator))
            accepted += len(kept[-1])
            proposals += batch
        samples = self._colour(np.concatenate(kept)[:n])
        return TruncatedDraws(frozen(samples), accepted / proposals, proposals, "rejection")

    def _accepted_proposals(self, count: int, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((count, len(self._mean)))
        points = self._white_mode + noise
        inside = self._inside(points)
        penalty = noise @ self._white_mode
        # Convexity puts the whole set beyond the tangent plane at the true mode.
        tolerance = 1e-4 * (1 + np.linalg.norm(self._white_mode))
        if self._polyhedron is None and np.any(penalty[inside] < -tolerance):
            raise InputError(
                "The set holds points denser than the mode given, so samples would be biased. "
                "Check that it is convex and that mode minimises (x − mean)ᵀΣ⁻¹(x − mean) on it."
            )
        return points[inside & (penalty <= rng.standard_exponential(count))]

    def _inside(self, points: Floats) -> NDArray[np.bool_]:
        if self._polyhedron is not None:
            return np.all(points @ self._polyhedron.normals.T <= self._polyhedron.offsets, axis=1)
        assert self._contains is not None
        inside = np.asarray(self._contains(self._colour(points)), dtype=bool)
        if inside.shape != (len(points),):
            raise InputError(
                f"contains must return one boolean per row of its {points.shape} argument, "
                f"but returned shape {inside.shape}."
            )
        return inside

    def _after_collapse(
        self, n: int, accepted: int, proposals: int, rng: np.random.Generator
    ) -> TruncatedDraws:
        cause = f"Rejection from the mode accepted {accepted:,} of {proposals:,} proposals"
        if self._polyhedron is None:
            raise NumericalError(
                f"{cause}. Check that the set is not empty and that mode lies in it, or "
                "describe it by bounds and A x <= b, for which Gibbs sampling takes over."
            )
        warn(f"{cause}; Gibbs sampling was used, so samples are not independent.", ModelWarning)
        samples = self._colour(self._polyhedron.gibbs(n, rng))
        return TruncatedDraws(frozen(samples), accepted / proposals, proposals, "gibbs")

    def _colour(self, white: Floats) -> Floats:
        # The clip only undoes rounding in the change of coordinates.
        return np.clip(self._mean + white @ self._root.T, self._lower, self._upper)

    def _whitened_set(self, A: Floats, b: Floats) -> Polyhedron:
        identity = np.eye(len(self._mean))
        rows = np.vstack([identity, -identity, A])
        offsets = np.concatenate([self._upper, -self._lower, b]) - rows @ self._mean
        normals = rows @ self._root
        lengths = np.linalg.norm(normals, axis=1)
        if np.any(np.isneginf(offsets) | ((lengths == 0) & (offsets < 0))):
            raise InputError("A row of A x <= b can never hold, so the set is empty. Remove it.")
        binding = np.isfinite(offsets) & (lengths > 0)
        return Polyhedron(
            normals[binding] / lengths[binding, None], offsets[binding] / lengths[binding]
        )


def _cholesky(covariance: ArrayLike, size: int) -> Floats:
    matrix = np.atleast_2d(as_array("covariance", covariance))
    if matrix.shape != (size, size):
        raise InputError(f"covariance must have shape ({size}, {size}), not {matrix.shape}.")
    spread = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-8 * np.outer(spread, spread)):
        raise InputError("covariance is not symmetric. Check it, or average it with its transpose.")
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "covariance is not positive definite. Drop redundant variables or add a nugget."
        ) from error


def _box(lower: ArrayLike | None, upper: ArrayLike | None, size: int) -> tuple[Floats, Floats]:
    sides = []
    for name, given, default in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        side = as_array(name, default if given is None else given, infinite=True)
        if side.shape not in ((), (size,)):
            raise InputError(f"{name} must be a number or have shape ({size},), not {side.shape}.")
        sides.append(np.broadcast_to(side, size))
    low, high = sides
    if np.any(low >= high):
        entry = np.argmax(low >= high)
        raise InputError(
            f"The box is empty: entry {entry} has lower {low[entry]:g} and upper "
            f"{high[entry]:g}. Each lower bound must be below its upper bound."
        )
    return low, high


def _inequalities(A: ArrayLike | None, b: ArrayLike | None, size: int) -> tuple[Floats, Floats]:
    if A is None and b is None:
        return np.empty((0, size)), np.empty(0)
    if A is None or b is None:
        raise InputError("Give both A and b for the inequalities A x <= b, or neither.")
    rows = np.atleast_2d(as_array("A", A))
    limits = np.atleast_1d(as_array("b", b, infinite=True))
    if limits.ndim != 1 or rows.shape != (len(limits), size):
        raise InputError(
            f"A and b must have shapes (m, {size}) and (m,), not {rows.shape} and {limits.shape}."
        )
    return rows, limits
