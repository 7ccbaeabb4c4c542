"""The coordinates of the page's map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from netdesign.arrays import Floats
from netdesign.geometry.frame import LONLAT, Frame, transform_xy, wrap_longitude

# Mercator's projection ends near 85°, and misleads well before that.
_HIGHEST_LATITUDE = 80.0


@dataclass(frozen=True)
class View:
    """Longitude and latitude, drawn as street maps are; or the study's own plane.

    `meridian` is the middle longitude, so that a region across 180° stays whole. It is None for
    the plane, which serves local coordinates and polar regions.
    """

    frame: Frame
    meridian: float | None

    @classmethod
    def of(cls, frame: Frame, area: shapely.Geometry) -> View:
        """Choose the view of an area in the map plane."""
        if frame.crs is None:
            return cls(frame, None)
        view = cls(frame, float(frame.to_lonlat([frame.centre])[0, 0]))
        edge = view.shown(frame.from_plane(shapely.get_coordinates(area.convex_hull)))
        holds_a_pole = np.ptp(edge[:, 0]) > 180
        fits = np.abs(edge[:, 1]).max() < _HIGHEST_LATITUDE and not holds_a_pole
        return view if fits else cls(frame, None)

    def shown(self, xy: Floats) -> Floats:
        """Turn table coordinates into the map's, shape (n, 2), east first."""
        if self.meridian is None:
            return self.frame.to_plane(xy)
        lonlat = self.frame.to_lonlat(xy)
        lonlat[:, 0] = wrap_longitude(lonlat[:, 0], self.meridian)
        return lonlat

    def in_table(self, shown: Floats) -> Floats:
        """Turn the map's coordinates into the tables'."""
        if self.meridian is None:
            return self.frame.from_plane(shown)
        lonlat = np.column_stack([wrap_longitude(shown[:, 0]), shown[:, 1]])
        return transform_xy(lonlat, LONLAT, self.frame.crs)

    def flattened(self, shown: Floats) -> Floats:
        """Return coordinates in proportion to the screen's, in which a picture is regular."""
        if self.meridian is None:
            return shown
        north = np.degrees(np.arcsinh(np.tan(np.radians(shown[:, 1]))))
        return np.column_stack([shown[:, 0], north])

    def unflattened(self, flat: Floats) -> Floats:
        """Undo `flattened`."""
        if self.meridian is None:
            return flat
        return np.column_stack([flat[:, 0], np.degrees(np.arctan(np.sinh(np.radians(flat[:, 1]))))])

    def shape(self, geometry: shapely.Geometry) -> Any:
        """Return a geometry of the map plane in the map's coordinates, with fewer corners."""
        size = geometry.envelope.length
        fine = shapely.segmentize(geometry.simplify(size / 20_000), size / 200)
        return shapely.transform(fine, lambda plane: self.shown(self.frame.from_plane(plane)))

    def rings(self, geometry: shapely.Geometry) -> list[Floats]:
        """Return the outlines of polygons in the map plane, in the map's coordinates."""
        if not geometry.area:
            return []
        rings = shapely.get_rings(shapely.get_parts(self.shape(geometry)))
        return [shapely.get_coordinates(ring).round(6) for ring in rings]
