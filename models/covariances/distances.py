"""How far apart two places are: as the crow flies, or in a stretched plane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.models.covariances.base import Parameter, Values


class Distance:
    """Euclidean distance.

    A distance is found in two steps, so that a fit does the first only once: the *separation*
    of two places does not depend on the parameters, and `of` turns it into their distance.
    """

    parameters: tuple[Parameter, ...] = ()
    #: The classes of direction that a variogram needs to estimate the parameters.
    directions = 1

    def separation(self, left: Floats, right: Floats, precision: Any = np.float64) -> Floats:
        """Return the separations, shape (..., a, b), of points (a, d) and (b, d).

        A lower `precision` is used only where derivatives need no finite differences.
        """
        squares = cdist(left, right, "sqeuclidean")
        return np.sqrt(squares, out=squares).astype(precision, copy=False)

    def separation_by(self, offsets: Floats) -> Floats:
        """Return the separations, shape (..., a), of pairs whose offsets are (d, a)."""
        return np.sqrt(np.einsum("da,da->a", offsets, offsets))

    def separation_at(self, distance: Any) -> Floats:
        """Return separations that stand for these distances, whatever the parameters."""
        return np.asarray(distance, dtype=float)

    def of(self, separation: Floats, values: Values) -> Floats:
        """Return the distances at these values of the parameters."""
        return separation

    def reported(self, values: Values) -> dict[str, float]:
        """Return the parameters as users give them."""
        return {}


class StretchedDistance(Distance):
    """Geometric anisotropy: a stretch of the plane that keeps areas.

    Squared distance is ``c(dx² + dy²) + a(dx² − dy²) + 2b·dx·dy + dz²``, ``c = √(1 + a² + b²)``.
    Unlike an angle and a ratio, (a, b) is smooth at isotropy, so it can be estimated like any
    other parameter. A range is then the geometric mean of the ranges along the two axes.
    """

    parameters = tuple(
        Parameter(name, bounds=(-5.0, 5.0), start=0.0, valid=(-math.inf, math.inf))
        for name in ("stretch_axial", "stretch_diagonal")
    )
    directions = 4

    @classmethod
    def from_ellipse(cls, angle: float, ratio: float) -> dict[str, float]:
        """Return (a, b) for the long axis's bearing from north, and the short/long ratio."""
        if not 0 < ratio <= 1:
            raise InputError(
                "The anisotropy ratio is the short range over the long one, in (0, 1]; "
                f"got {ratio}."
            )
        size, turn = (1 / ratio - ratio) / 2, math.radians(2 * angle)
        axial, diagonal = cls.parameters
        return {axial.name: size * math.cos(turn), diagonal.name: -size * math.sin(turn)}

    def separation(self, left: Floats, right: Floats, precision: Any = np.float64) -> Floats:
        """Return the four terms of the squared distance, shape (4, a, b)."""
        return self.separation_by(left.T[:, :, None] - right.T[:, None])

    def separation_by(self, offsets: Floats) -> Floats:
        """Return those terms, shape (4, ...), for offsets (d, ...)."""
        dx, dy, vertical = offsets[0], offsets[1], np.square(offsets[2:]).sum(axis=0)
        return np.stack([dx * dx + dy * dy, dx * dx - dy * dy, 2 * dx * dy, vertical])

    def separation_at(self, distance: Any) -> Floats:
        """Return vertical separations, which no stretch changes."""
        distance = np.asarray(distance, dtype=float)
        return np.stack([np.zeros_like(distance)] * 3 + [distance**2])

    def of(self, separation: Floats, values: Values) -> Floats:
        """Return the distances under the stretch (a, b)."""
        a, b = (values[each.name] for each in self.parameters)
        even, axial, diagonal, vertical = separation
        return np.sqrt(np.sqrt(1 + a * a + b * b) * even + a * axial + b * diagonal + vertical)

    def reported(self, values: Values) -> dict[str, float]:
        """Return the angle and ratio of `from_ellipse`."""
        a, b = (values[each.name] for each in self.parameters)
        size = math.hypot(a, b)
        return {
            "anisotropy_angle": math.degrees(math.atan2(-b, a)) / 2 % 180,
            "anisotropy_ratio": math.hypot(1, size) - size,
        }
