"""Geometric anisotropy: a stretch of the plane that keeps areas.

Squared distance is ``c(dx² + dy²) + a(dx² − dy²) + 2b·dx·dy + dz²`` with ``c = √(1 + a² + b²)``.
Unlike an angle and a ratio, (a, b) is smooth at isotropy, so it can be estimated like any other
parameter. A range is then the geometric mean of the ranges along the two axes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.models.covariances.base import Parameter

PARAMETERS = tuple(
    Parameter(name, bounds=(-5.0, 5.0), start=0.0, valid=(-math.inf, math.inf))
    for name in ("stretch_axial", "stretch_diagonal")
)
NAMES = tuple(parameter.name for parameter in PARAMETERS)


def from_ellipse(angle: float, ratio: float) -> dict[str, float]:
    """Convert the long axis's bearing (degrees from north) and the short/long ratio to (a, b)."""
    if not 0 < ratio <= 1:
        raise InputError(
            f"The anisotropy ratio is the short range over the long one, in (0, 1]; got {ratio}."
        )
    size, turn = (1 / ratio - ratio) / 2, math.radians(2 * angle)
    return dict(zip(NAMES, (size * math.cos(turn), -size * math.sin(turn)), strict=True))


def to_ellipse(a: float, b: float) -> dict[str, float]:
    """Convert (a, b) to the `angle` and `ratio` of `from_ellipse`."""
    size = math.hypot(a, b)
    angle = math.degrees(math.atan2(-b, a)) / 2 % 180
    return {"angle": angle, "ratio": math.hypot(1, size) - size}


def squared_parts(offsets: Floats) -> Floats:
    """Split offsets, shape (..., 2 or 3), into the four terms of the squared distance."""
    dx, dy = offsets[..., 0], offsets[..., 1]
    vertical = np.square(offsets[..., 2:]).sum(axis=-1)
    return np.stack([dx * dx + dy * dy, dx * dx - dy * dy, 2 * dx * dy, vertical])


def stretched_distance(parts: Floats, a: Any, b: Any) -> Floats:
    """Return the distance for the `squared_parts` under the stretch (a, b)."""
    return np.sqrt(np.sqrt(1 + a * a + b * b) * parts[0] + a * parts[1] + b * parts[2] + parts[3])
