"""Writing a map to NetCDF one tile at a time."""

from __future__ import annotations

import io
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from netdesign.errors import DataWarning, unwritable, warn, writing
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
    with writing(path):
        disk = _ForgivingFile(path, "w+")
    with _HeldCtrlC() as ctrl_c, disk, h5netcdf.File(disk, "w") as file:
        file.attrs.update(mapper.attributes)
        file.dimensions = {name: len(axis) for name, axis in mapper.axes.items()}
        chunks: tuple[int, ...] = grid.tile_shape
        if mapper.times is not None:
            numbers, attributes = conventions.time_axis(mapper.times)
            file.create_variable("time", ("time",), float, data=numbers).attrs.update(attributes)
            chunks = (min(len(numbers), 32), *chunks)
        # A map for every day is large, and nothing in it is known to more than seven digits.
        precision = "f8" if mapper.times is None else "f4"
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
                    name, tuple(mapper.axes), precision, fillvalue=np.nan, chunks=chunks
                )
            )
            variables[-1].attrs.update(attributes)
        tiles = ctrl_c.allowed_within(mapper.tiles(workers, scheduler))
        for done, (tile, values) in enumerate(tiles, 1):
            for variable, part in zip(variables, values, strict=True):
                if not np.isnan(part).all():
                    variable[(..., *tile)] = part
            disk.check()
            if progress is not None:
                progress(done / count)
    disk.check()


class _HeldCtrlC:
    """Delays Ctrl-C, which HDF5 would take for a failed write if it came during one."""

    _allowed = _pending = False

    def __enter__(self) -> Self:
        self._usual: Any = signal.getsignal(signal.SIGINT)
        self._holds = (
            callable(self._usual) and threading.current_thread() is threading.main_thread()
        )
        if self._holds:
            signal.signal(signal.SIGINT, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        if self._holds:
            signal.signal(signal.SIGINT, self._usual)
        self._deliver()

    def _receive(self, *_: object) -> None:
        self._pending = True
        if self._allowed:
            self._deliver()

    def _deliver(self) -> None:
        if self._pending:
            self._pending = False
            self._usual(signal.SIGINT, None)

    def allowed_within(self, items: Iterator[Any]) -> Iterator[Any]:
        """Yield the items, with Ctrl-C acting at once while each is computed."""
        while True:
            try:
                self._allowed = True
                self._deliver()
                item = next(items)
            except StopIteration:
                return
            finally:
                self._allowed = False
            yield item


class _ForgivingFile(io.FileIO):
    """Keeps a failed write from HDF5, which crashes on closing such a file, until `check`."""

    _failure: OSError | None = None

    def write(self, content: Any, /) -> int:
        whole = rest = memoryview(content).cast("B")
        try:
            while len(rest) and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return 0

    def check(self) -> None:
        if self._failure is not None:
            raise unwritable(self.name, self._failure)
