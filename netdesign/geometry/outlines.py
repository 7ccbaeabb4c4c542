"""Polygon geometry for regions: repair, the antimeridian, projection and grids of cells."""

from __future__ import annotations

import numpy as np
import shapely
from pyproj import CRS
from shapely import Geometry, Polygon, affinity

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.geometry.frame import crs_name, same_crs, transform_xy

__all__ = ["clip_near", "grid_cells", "project", "repair", "unwrap"]

# An edge this long, straight in lon/lat, bows by a few metres on the ground.
_EDGE_DEGREES = 0.1


def polygons_of(geometry: Geometry) -> list[Polygon]:
    """Return the polygons in a geometry of any kind."""
    if isinstance(geometry, Polygon):
        return [] if geometry.is_empty else [geometry]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in polygons_of(part)]


def repair(geometry: Geometry) -> Geometry:
    """Return the valid area of a geometry; overlapping parts are joined, not cancelled."""
    if not isinstance(geometry, Polygon | shapely.MultiPolygon) or not geometry.is_valid:
        parts = [
            shapely.make_valid(p, method="structure", keep_collapsed=False)
            for p in polygons_of(geometry)
        ]
        return shapely.union_all(parts) if parts else Polygon()
    return geometry


def unwrap(geometry: Geometry) -> Geometry:
    """Redraw lon/lat rings that jump across the antimeridian or circle a pole.

    The same object comes back if it has none.
    """
    if not shapely.bounds(geometry)[2] - shapely.bounds(geometry)[0] > 180:
        return geometry
    parts, changed = [], False
    for polygon in polygons_of(geometry):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        shell, *holes = redrawn = [_unwrap_ring(ring) for ring in rings]
        if any(new is not old for new, old in zip(redrawn, rings, strict=True)):
            changed, polygon = True, repair(Polygon(shell))
            for hole in holes:
                for turn in (-360, 0, 360):
                    polygon = polygon.difference(repair(Polygon(hole + np.array([turn, 0]))))
        parts += polygons_of(polygon)
    return shapely.MultiPolygon(parts) if changed else geometry


def _unwrap_ring(ring: Floats) -> Floats:
    steps = np.diff(ring[:, 0])
    at_pole = abs(ring[:, 1]) > 90 - 1e-6
    along_pole = at_pole[1:] & at_pole[:-1]
    whole_turn = abs(abs(steps) - 360) < 1e-6
    # An edge of a whole turn is meant in a band or a cap drawn as a box.
    if whole_turn.any() and Polygon(ring).is_valid:
        on_seam = abs(abs(ring[:, 0]) - 180) < 1e-6
        if (
            along_pole.any()
            or on_seam.all()
            or (whole_turn.sum() == 1 and np.ptp(ring[~on_seam, 1]) == 0)
        ):
            return ring
    jumps = (abs(steps) > 180) & ~along_pole
    if not jumps.any():
        return ring
    turns = np.r_[0, np.cumsum(np.where(jumps, -np.round(steps / 360), 0))]
    ring = np.column_stack([ring[:, 0] + 360 * turns, ring[:, 1]])
    if turns[-1]:
        pole = np.copysign(90.0, ring[:, 1].mean())
        # Start at the vertex nearest the pole, so that the cut to it crosses no edge.
        start = int(np.argmax(ring[:-1, 1] * pole))
        ring = np.vstack([ring[start:-1], ring[: start + 1] + np.array([360 * turns[-1], 0])])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return ring


def _gathered(geometry: Geometry) -> Geometry:
    """Shift lon/lat parts by whole turns to lie together, so that halves split at ±180° join."""
    parts = polygons_of(geometry)
    anchor = max(parts, key=lambda part: part.area).centroid.x
    turns = [round((anchor - part.centroid.x) / 360) for part in parts]
    if not any(turns):
        return geometry
    moved = [affinity.translate(part, 360 * turn) for part, turn in zip(parts, turns, strict=True)]
    return shapely.union_all([repair(part) for part in moved])


def densify(geometry: Geometry, crs: CRS | None) -> Geometry:
    """Add vertices, so that edges keep their course in another CRS."""
    west, south, east, north = geometry.bounds
    longest = max(east - west, north - south) / 128
    if crs is not None and crs.is_geographic:
        longest = min(longest * 4, _EDGE_DEGREES)
    return shapely.segmentize(geometry, longest)


def project(geometry: Geometry, source: CRS | None, target: CRS | None) -> Geometry:
    """Return a valid area in the plane `target`."""
    if geometry.is_empty or same_crs(source, target):
        return geometry
    is_lonlat = source is not None and source.is_geographic
    if is_lonlat:
        geometry = _gathered(geometry)
    plane = shapely.transform(
        densify(geometry, source), lambda xy: transform_xy(xy, source, target)
    )
    if not np.isfinite(shapely.get_coordinates(plane)).all():
        raise InputError(
            f"Part of it has no place in {crs_name(target)}. Check the CRS of each file, or use a "
            "smaller region."
        )
    plane = repair(plane)
    if is_lonlat and geometry.bounds[2] - geometry.bounds[0] > 360 - 1e-6:
        # A cap or band is left with a hairline slit where its two ends meet.
        hair = 1e-7 * np.sqrt(plane.area)
        plane = repair(plane.buffer(hair, join_style="mitre").buffer(-hair, join_style="mitre"))
    return plane


def clip_near(geometry: Geometry, crs: CRS | None, area: Geometry, plane: CRS | None) -> Geometry:
    """Cut a wide lon/lat geometry, such as the oceans, to the surroundings of a plane `area`.

    The far side of the Earth cannot be drawn in a local projection.
    """
    if crs is None or plane is None or not crs.is_geographic:
        return geometry
    box = area.envelope
    lon, lat = transform_xy(shapely.get_coordinates(densify(box, plane)), plane, crs).T
    if not np.isfinite(lon).all():
        return geometry
    lon = np.unwrap(lon, period=360)
    south, north = lat.min() - 1, lat.max() + 1
    if np.ptp(lon) > 350:
        window = shapely.box(
            -720, -91 if lat.mean() < 0 else south, 720, north if lat.mean() < 0 else 91
        )
    else:
        turns = np.array([-360, 0, 360])
        window = shapely.union_all(
            shapely.box(lon.min() - 1 + turns, south, lon.max() + 1 + turns, north)
        )
    return repair(geometry.intersection(window))


def grid_cells(xy: Floats) -> tuple[Geometry, tuple[float, float]] | None:
    """Return the union of the cells centred on a regular grid and their size, or else None."""
    axes = [_lattice(xy[:, 0]), _lattice(xy[:, 1])]
    if axes[0] is None or axes[1] is None:
        return None
    (column, x0, dx), (row, y0, dy) = axes[0], axes[1]
    stride = int(column.max()) + 2
    keys = np.unique(row * stride + column)
    # Whole-number coordinates lie on a lattice too, but few of them have neighbours on it.
    if len(keys) < 9 or min(np.isin(keys + step, keys).mean() for step in (1, stride)) < 0.5:
        return None
    breaks = np.diff(keys) != 1
    first, last = keys[np.r_[True, breaks]], keys[np.r_[breaks, True]]
    runs = shapely.box(first % stride, first // stride, last % stride + 1, first // stride + 1)
    cells = shapely.union_all(runs).simplify(0)
    return affinity.affine_transform(cells, [dx, 0, 0, dy, x0 - dx / 2, y0 - dy / 2]), (dx, dy)


def _lattice(values: Floats) -> tuple[np.ndarray, float, float] | None:
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-7 * np.ptp(distinct)]
    if len(gaps) < 2:
        return None
    rough = float(np.median(gaps))
    step = float(np.ptp(distinct) / np.round(np.diff(distinct) / rough).sum())
    index = (values - distinct[0]) / step
    if abs(index - np.round(index)).max() > 0.03:
        return None
    return np.round(index).astype(np.int64), float(distinct[0]), step
