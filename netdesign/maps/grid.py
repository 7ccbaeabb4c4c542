"""A grid of square cells over a region, cut into tiles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.geometry import sampling
from netdesign.geometry.frame import Frame
from netdesign.inputs.region import Region
from netdesign.limits import check_limit

Tile = tuple[slice, slice]

_USUAL_CELLS = 20_000
_MOST_DEFAULT_CELLS = 2_000_000
_ROUND_NUMBERS = np.array([1, 2, 2.5, 4, 5, 10])


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell centres `x` and `y`, both rising, in ``frame.map_crs``; `outline` is the area as WKB."""

    frame: Frame
    x: Floats
    y: Floats
    step: float
    outline: bytes
    #: How many values each cell holds of one variable, which makes tiles smaller.
    depth: int = 1

    @classmethod
    def over(cls, region: Region, frame: Frame, resolution: str | float | None = None) -> Grid:
        """Cover the region with cells whose edges are multiples of the resolution."""
        if not isinstance(region, Region):
            raise InputError("A map needs a Region. Wrap a polygon as Region(polygon, crs=...).")
        area = region.in_plane(frame)
        if resolution is None:
            ideal = max(
                sampling.spacing_for(area, _USUAL_CELLS),
                sampling.spacing_for(area.envelope, _MOST_DEFAULT_CELLS),
            )
            decade = 10.0 ** math.floor(math.log10(ideal))
            step = decade * _ROUND_NUMBERS[np.abs(np.log(_ROUND_NUMBERS * decade / ideal)).argmin()]
        elif not (step := frame.length(resolution, "resolution")) > 0:
            raise InputError(f"The resolution must be above zero, not {resolution!r}.")
        low, high = np.reshape(area.bounds, (2, 2)) / step
        first = np.floor(low + 1e-9)
        counts = np.ceil(high - 1e-9) - first
        check_limit("cells", counts.prod(), f"A map at a resolution of {frame.format_length(step)}")
        # GIS programs infer the cell size from two neighbouring centres.
        x, y = (
            step * (start + 0.5 + np.arange(max(count, 2)))
            for start, count in zip(first, counts, strict=True)
        )
        grid = cls(frame, x, y, float(step), area.wkb)
        if area.area < 100 * step**2 and not any(
            grid.cells(tile)[0].any() for tile in grid.tiles()
        ):
            raise InputError(
                f"No cell centre lies in the region at a resolution of "
                f"{frame.format_length(step)}. Use a finer one."
            )
        return grid

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self.y), len(self.x)

    @property
    def tile_shape(self) -> tuple[int, int]:
        """Rows and columns of a tile: small grids get small tiles, to share among workers."""
        side = (
            64 if math.prod(self.shape) < 200_000 else 128 if math.prod(self.shape) < 2e6 else 256
        )
        side = min(side, max(8, math.isqrt(1_000_000 // self.depth)))
        return min(side, len(self.y)), min(side, len(self.x))

    def tiles(self) -> list[Tile]:
        """Return the tiles, row by row."""
        rows, columns = (
            [slice(start, min(start + side, size)) for start in range(0, size, side)]
            for size, side in zip(self.shape, self.tile_shape, strict=True)
        )
        return [(down, across) for down in rows for across in columns]

    def cells(self, tile: Tile) -> tuple[Any, Floats]:
        """Return the tile's mask of cells in the region, and their table coordinates."""
        x, y = self.x[tile[1]], self.y[tile[0]]
        centres = np.stack(np.meshgrid(x, y), axis=-1)
        # A prepared geometry must not be shared between threads, so each tile has its own.
        area = shapely.from_wkb(self.outline)
        shapely.prepare(area)
        box = shapely.multipoints([centres[0, 0], centres[-1, -1]]).envelope
        if area.covers(box) or not area.intersects(box):
            mask = np.full(centres.shape[:2], area.covers(box))
        else:
            mask = sampling.inside(area, centres.reshape(-1, 2)).reshape(centres.shape[:2])
        return mask, self.frame.from_plane(centres[mask])
