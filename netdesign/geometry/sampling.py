"""Evenly spread points within polygons."""

from __future__ import annotations

import math

import numpy as np
import shapely

from netdesign.arrays import Floats

_MOST_TRIALS = 2_000_000


def inside(area: shapely.Geometry, points: Floats) -> np.ndarray:
    """Tell which points, shape (n, 2), lie in the area or on its edge."""
    shapely.prepare(area)
    return shapely.intersects_xy(area, points[:, 0], points[:, 1])


def spacing_for(area: shapely.Geometry, count: int) -> float:
    """Return the side of the square that each of `count` points stands for."""
    return math.sqrt(area.area / count)


def lattice(area: shapely.Geometry, step: float) -> Floats:
    """Return the points of a square lattice within the area; at least one."""
    low, high = np.reshape(area.bounds, (2, 2))
    origin = (low + high - (np.maximum(np.round((high - low) / step), 1) - 1) * step) / 2
    found = []
    for part in shapely.get_parts(area):
        first, last = (np.reshape(part.bounds, (2, 2)) - origin) / step
        columns, rows = (
            np.arange(np.ceil(a), np.floor(b) + 1) for a, b in zip(first, last, strict=True)
        )
        # A long thin part has a huge bounding box, which is searched in strips.
        for strip in np.array_split(rows, 1 + len(rows) * len(columns) // _MOST_TRIALS):
            points = origin + step * np.stack(np.meshgrid(columns, strip), axis=-1).reshape(-1, 2)
            found.append(points[inside(part, points)])
    points = np.vstack(found)
    return points if len(points) else shapely.get_coordinates(area.representative_point())


def spread(area: shapely.Geometry, count: int) -> Floats:
    """Return about `count` evenly spread points within the area, even if it is a thin strip."""
    step = spacing_for(area, count)
    for _ in range(4):
        points = lattice(area, step)
        if len(points) >= count / 2:
            break
        step /= 1.7
    return points[:: max(1, round(len(points) / count))] if len(points) > 2 * count else points


def rings(centres: Floats, radii: list[float], per_ring: int) -> Floats:
    """Return points on circles around each centre, shape (centres, rings · per_ring, 2)."""
    turns = np.arange(per_ring) / per_ring + 0.381966 * np.arange(len(radii))[:, None]
    offsets = (np.array(radii)[:, None] * np.exp(2j * np.pi * turns)).ravel()
    return centres[:, None] + np.column_stack([offsets.real, offsets.imag])
