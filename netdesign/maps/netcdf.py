"""Writing a map to NetCDF one tile at a time."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from netdesign.errors import DataWarning, warn
from netdesign.maps import conventions
from netdesign.maps.mapper import Mapper


def write_netcdf(
    mapper: Mapper,
    path: Path,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], object] | None = None,
) -> None:
    """Compute the map into a CF file, never holding more than a few tiles."""
    import h5netcdf

    grid, count = mapper.grid, len(mapper.grid.tiles())
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(mapper.attributes)
        file.dimensions = dict(zip("yx", grid.shape, strict=True))
        for axis in "yx":
            coordinate = file.create_variable(axis, (axis,), float, data=getattr(grid, axis))
            coordinate.attrs.update(conventions.axis_attributes(axis, grid))
        if mapping := conventions.grid_mapping(grid):
            file.create_variable(conventions.GRID_MAPPING, (), "i4", data=0).attrs.update(mapping)
            if "grid_mapping_name" not in mapping:
                warn(
                    "The CF conventions have no name for this projection, so maps.nc gives it only "
                    "as WKT. GIS programs read that; for strict CF, use another CRS.",
                    DataWarning,
                )
        variables = []
        for name, attributes in mapper.variables.items():
            variables.append(
                file.create_variable(
                    name, ("y", "x"), float, fillvalue=np.nan, chunks=grid.tile_shape
                )
            )
            variables[-1].attrs.update(attributes)
        for done, (tile, values) in enumerate(mapper.tiles(workers, scheduler), 1):
            for variable, part in zip(variables, values, strict=True):
                if not np.isnan(part).all():
                    variable[tile] = part
            if progress is not None:
                progress(done / count)
