"""Surfaces that vary in time, averaged over a span."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from netdesign.errors import DataWarning, InputError
from netdesign.inputs.points import Points
from netdesign.inputs.surfaces import RasterSurface, TableSurface

HERE = [[10, 50]]


def cube(path, values, counts, units, bounds=None, **attrs):
    layers = np.array(values, dtype=float)[:, None, None] + [[0, 100], [200, 300]]
    axes = {"t": ("t", counts, {"units": units, **attrs}), "lat": [50, 51], "lon": [10, 11]}
    dataset = xr.Dataset({"v": (("t", "lat", "lon"), layers)}, axes)
    if bounds:
        dataset["edges"] = (("t", "two"), bounds)
        dataset["t"].attrs["bounds"] = "edges"
    dataset.to_netcdf(path / "cube.nc", engine="h5netcdf")
    return path / "cube.nc"


def test_a_grid_is_averaged_over_the_span(tmp_path):
    path = cube(tmp_path, [1, 2, np.nan, 8], [12, 36, 60, 84], "hours since 2021-03-30")
    surface = RasterSurface(path)
    assert surface.varies_in_time
    assert surface.during("2021-03-31", "2021-03-31").at(HERE, 4326) == [2]
    april = pickle.loads(pickle.dumps(surface.during(np.datetime64("2021-03-31"), "2021-04")))
    assert list(april.at([[10, 50], [11, 51]], 4326)) == [5, 305]
    assert april.cells(1)[1] == [620]
    assert np.isnan(surface.during("2021-04-01", "2021-04-01").at(HERE, 4326))
    with pytest.raises(InputError, match=r"cube\.nc has no time in the period 2022; .* 2021-03-30"):
        surface.during("2022", "2022")
    chosen = RasterSurface(path, band=1)
    assert not chosen.varies_in_time
    assert chosen.during("2022", "2022").at(HERE, 4326) == [1]


def test_bounds_and_calendars(tmp_path):
    bounds = [[0, 30], [30, 60], [60, 90]]
    path = cube(
        tmp_path, [1, 2, 4], [15, 45, 75], "days since 2021-1-1", bounds, calendar="360_day"
    )
    assert RasterSurface(path).during("2021-03-01", "2021-03-01").at(HERE, 4326) == [4]
    path = cube(tmp_path, [1, 2, 4], [0, 1, 14], "months since 2020-01-01")
    assert RasterSurface(path).during("2020-02", "2021-03").at(HERE, 4326) == [3]
    path = cube(tmp_path, [7, 3, 7, 1], [0, 1, 2, 3], "days since 2020-01-01")
    assert RasterSurface(path, categorical=True).during(2020, 2020).at(HERE, 4326) == ["7"]


def table(**columns):
    return Points.read(pd.DataFrame({"x": [0, 0, 0, 1, 1], "y": 0, **columns}), crs="local")


def test_a_table_is_averaged_over_the_span():
    days = ["2020-01-01", "2021-01-01", "2021-06-01", "2020-01-01", "2021-06-01"]
    points = table(wann=days, v=[1, 2, 6, 10, 20], kind=["a", "b", "b", "c", "a"])
    surface, both = TableSurface(points, "v"), [[0, 0], [1, 0]]
    assert surface.varies_in_time
    assert list(surface.at(both, "local")) == [3, 15]
    assert list(surface.during("2021", "2021").at(both, "local")) == [4, 20]
    kinds = TableSurface(points, "kind", categorical=True)
    assert kinds.at(both, "local")[0] == "b"
    assert list(kinds.during("2021-01", "2021-01").at(both, "local")) == ["b", None]
    numbered = TableSurface(table(year=[1, 2, 3, 1, 2], v=[1, 2, 6, 10, 20]), "v")
    assert list(numbered.during(2, 3).at(both, "local")) == [4, 20]
    with pytest.raises(InputError, match="cannot be compared with 2021-01-01"):
        numbered.during("2021-01-01", "2021-01-01")


def test_a_table_without_times_stays_as_it_is():
    steady = TableSurface(table(year=[1, 2, 3, 1, 2], v=[1, 1, 1, 5, 5]), "v")
    assert steady.during(9, 9) is steady
    with pytest.warns(DataWarning, match="rows at one place that differ in 'v'"):
        assert not TableSurface(table(v=[1, 2, 6, 10, 20]), "v").varies_in_time
