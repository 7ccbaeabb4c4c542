"""The standard normal law on a polyhedron: its mode, and a Gibbs sampler."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from netdesign.arrays import Floats
from netdesign.errors import InputError

__all__ = ["Polyhedron", "draw_between"]

_CHAINS = 256
_BURN_IN = 100
_THINNING = 4


def draw_between(lower: Floats, upper: Floats, uniform: Floats) -> Floats:
    """Turn uniforms on [0, 1) into standard normals restricted to ``[lower, upper]``.

    Intervals are mirrored into the left tail, where ``log Φ`` keeps its precision however
    far out they lie.
    """
    left = np.minimum(lower, -upper)
    right = np.minimum(upper, -lower)
    log_right = special.log_ndtr(right)
    share = np.log1p(uniform * np.expm1(special.log_ndtr(left) - log_right))
    draw = special.ndtri_exp(log_right + share)
    return np.minimum(np.maximum(np.where(right < upper, -draw, draw), lower), upper)


def log_mass_between(lower: Floats, upper: Floats) -> Floats:
    """Return ``log(Φ(upper) − Φ(lower))``, mirrored into the left tail as in `draw_between`."""
    log_left, log_right = special.log_ndtr([np.minimum(lower, -upper), np.minimum(upper, -lower)])
    return log_right + np.log(-np.expm1(np.minimum(log_left - log_right, -1e-300)))


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The set ``normals @ z <= offsets``, with `normals` (m, d) of unit length."""

    normals: Floats
    offsets: Floats

    def nearest_point(self, margin: float = 0.0) -> Floats | None:
        """Return the shortest z that clears every face by `margin`, or None if there is none.

        This is Lawson and Hanson's reduction to non-negative least squares.
        """
        from scipy.optimize import nnls

        violation = margin - self.offsets
        reach = violation.max(initial=0.0)
        if reach == 0:
            return np.zeros(self.normals.shape[1])
        system = np.vstack([-self.normals.T, violation / reach])
        target = np.zeros(len(system))
        target[-1] = 1
        multipliers, residual_norm = nnls(system, target, maxiter=50 * len(violation))
        if residual_norm < 1e-10:
            return None
        # Solving on the active faces restores the digits that the reduction loses.
        active = multipliers > 0
        return np.linalg.lstsq(-self.normals[active], violation[active], rcond=None)[0]

    def interior_point(self) -> Floats:
        """Return a point strictly inside, or raise `InputError` if the set has no volume."""
        for margin in np.logspace(-1, -13, 7):
            point = self.nearest_point(margin)
            if point is not None and np.all(self.offsets - self.normals @ point > margin / 2):
                return point
        raise InputError(
            "The bounds and inequalities leave an empty set, or one without volume. Relax those "
            "that conflict; impose an equality by conditioning the normal law instead."
        )

    def gibbs(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw (n, d) standard normals on the set, from parallel Gibbs chains.

        Moves follow the axes of the Dikin ellipsoid at the analytic centre, so that thin slabs,
        narrow cones and far tails mix about as well as a cube.
        """
        centre, axes = self._rounding()
        chains = min(n, _CHAINS)
        points = np.tile(centre, (chains, 1))
        kept = []
        for sweep in range(_BURN_IN + _THINNING * -(-n // chains)):
            self._sweep(points, axes, rng)
            if sweep >= _BURN_IN and (sweep - _BURN_IN) % _THINNING == 0:
                kept.append(points.copy())
        return np.concatenate(kept)[:n]

    def _sweep(self, points: Floats, axes: Floats, rng: np.random.Generator) -> None:
        slack = self.offsets[:, None] - self.normals @ points.T
        for axis, approach in zip(axes, axes @ self.normals.T, strict=True):
            ahead, behind = approach > 1e-150, approach < -1e-150
            forward = (slack[ahead] / approach[ahead, None]).min(axis=0, initial=np.inf)
            backward = (slack[behind] / approach[behind, None]).max(axis=0, initial=-np.inf)
            position = points @ axis
            lower = position + np.minimum(backward, 0)
            upper = position + np.maximum(forward, 0)
            move = draw_between(lower, upper, rng.random(len(points))) - position
            points += move[:, None] * axis
            slack -= approach[:, None] * move

    def _rounding(self) -> tuple[Floats, Floats]:
        """Minimise ``½|z|² − Σ log slack``; return the minimiser and unit axes as rows."""
        point = self.interior_point()
        identity = np.eye(len(point))
        for _ in range(200):
            scaled = self.normals / (self.offsets - self.normals @ point)[:, None]
            # The Hessian is I + scaledᵀscaled; forming it would square its condition number.
            _, singular, basis = np.linalg.svd(np.vstack([identity, scaled]), full_matrices=False)
            root = basis.T @ (basis / singular[:, None])
            gradient = root @ (point + scaled.sum(axis=0))
            if gradient @ gradient < 1e-4:
                break
            step = -root @ gradient
            point = point + step / (1 + np.abs(scaled @ step).max(initial=0.0))
        return point, root / np.linalg.norm(root, axis=1, keepdims=True)
