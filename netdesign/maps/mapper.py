"""Computing layers tile by tile: into memory, lazily, or for a file."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import DataWarning, InputError, NetdesignError, warn
from netdesign.maps import conventions
from netdesign.maps.grid import Grid, Tile
from netdesign.maps.layers import Layer
from netdesign.models.prediction.distributions import warn_of_patches
from netdesign.workers import open_pool, single_threaded_blas

if TYPE_CHECKING:
    import xarray as xr

_MOST_BYTES_IN_MEMORY = 2e9


@dataclass(frozen=True, eq=False)
class Mapper:
    """Layers on a grid. Work memory depends on a tile, not on the size of the map.

    With `times`, each variable that a layer computes has a first axis of that length.
    """

    grid: Grid
    layers: Sequence[Layer]
    times: Any = None

    @property
    def axes(self) -> dict[str, Any]:
        """The coordinates of each dimension."""
        return ({} if self.times is None else {"time": self.times}) | {
            "y": self.grid.y,
            "x": self.grid.x,
        }

    @property
    def _leading(self) -> tuple[int, ...]:
        return () if self.times is None else (len(self.times),)

    @property
    def variables(self) -> dict[str, dict[str, Any]]:
        """The CF attributes of each variable, in the order of a tile's first axis."""
        described = {name: said for layer in self.layers for name, said in layer.variables.items()}
        return {
            name: conventions.variable_attributes(said, self.grid)
            for name, said in described.items()
        }

    @property
    def attributes(self) -> dict[str, Any]:
        """The attributes of the whole map."""
        own = {name: value for layer in self.layers for name, value in layer.attributes.items()}
        return conventions.global_attributes() | own

    def compute(self, tile: Tile) -> tuple[Floats, Counter[str]]:
        """Return a tile's values, shape (variables, ..., rows, columns), and counts to report."""
        mask, xy = self.grid.cells(tile)
        counts, parts = Counter({"cells": len(xy)}), []
        for layer in self.layers:
            values = np.full((len(layer.variables), *self._leading, mask.size), np.nan)
            parts.append(values.reshape(*values.shape[:-1], *mask.shape))
            if not len(xy):
                continue
            rows = layer.trend.matrix(xy)
            known = np.isfinite(rows[:, 0])
            counts[layer.trend.unknown_text] = int((~known).sum())
            if known.any():
                columns, patched = layer.compute(xy[known], rows[known])
                values[..., np.flatnonzero(mask)[known]] = [
                    columns[name] for name in layer.variables
                ]
                counts["patched"] += patched
        return np.concatenate(parts), counts

    def tiles(
        self, workers: int | None = None, scheduler: Any = None
    ) -> Iterator[tuple[Tile, Floats]]:
        """Yield every tile with its values, then warn of what was repaired or left out."""
        tiles, counts = self.grid.tiles(), Counter[str]()
        with open_pool(workers, scheduler, threads=True) as pool:
            computed = pool.map(Mapper.compute, pool.share(self), tiles)
            for tile, (values, own) in zip(tiles, computed, strict=True):
                counts += own
                yield tile, values
        cells = counts.pop("cells", 0)
        warn_of_patches(counts.pop("patched", 0))
        for cause, count in counts.items():
            if count == cells:
                raise InputError(
                    f"All the map's cells {cause}. Check its source and that source's CRS."
                )
            warn(
                f"{count:,} of {cells:,} map cells {cause}, and count as outside the region.",
                DataWarning,
            )

    def dataset(self, workers: int | None = None, scheduler: Any = None) -> xr.Dataset:
        """Compute the whole map in memory."""
        shape = (len(self.variables), *self._leading, *self.grid.shape)
        if not self.layers:
            raise InputError("There is nothing to map without data or a usable network.")
        if 8 * np.prod(shape, dtype=float) > _MOST_BYTES_IN_MEMORY:
            raise InputError(
                f"A map of {' by '.join(f'{size:,}' for size in shape[1:])} cells is too large to "
                "hold in memory. Use "
                "lazy=True or a coarser resolution; a scenario run writes any size in tiles."
            )
        values = np.empty(shape)
        for (rows, columns), part in self.tiles(workers, scheduler):
            values[..., rows, columns] = part
        return self._wrap(values)

    def lazy_dataset(self) -> xr.Dataset:
        """Return the map as Dask arrays, a chunk per tile; the model is one node of the graph."""
        try:
            import dask.array
        except ImportError:
            raise NetdesignError(
                "Lazy maps need Dask. Install netdesign with its 'dask' extra."
            ) from None
        shared = dask.delayed(self, name=f"mapper-{uuid.uuid4().hex}", traverse=False)
        rows: dict[int, list[Any]] = {}
        for tile in self.grid.tiles():
            shape = (
                len(self.variables),
                *self._leading,
                *(part.stop - part.start for part in tile),
            )
            block = dask.array.from_delayed(dask.delayed(_tile_values)(shared, tile), shape, float)
            rows.setdefault(tile[0].start, []).append(block)
        return self._wrap(dask.array.block(list(rows.values())))

    def _wrap(self, values: Any) -> xr.Dataset:
        import xarray as xr

        grid = self.grid
        coordinates: dict[str, Any] = {
            axis: (
                axis,
                getattr(grid, axis),
                conventions.axis_attributes(axis, grid),
                {"_FillValue": None},
            )
            for axis in ("y", "x")
        }
        if self.times is not None:
            coordinates["time"] = ("time", self.times, {"long_name": "start of the period"})
        if mapping := conventions.grid_mapping(grid):
            coordinates[conventions.GRID_MAPPING] = ((), np.int32(0), mapping)
        variables = {
            name: (tuple(self.axes), values[i], said)
            for i, (name, said) in enumerate(self.variables.items())
        }
        return xr.Dataset(variables, coordinates, self.attributes)


def _tile_values(mapper: Mapper, tile: Tile) -> Floats:
    with single_threaded_blas():
        return mapper.compute(tile)[0]
