"""Rasters and tables as surfaces."""

import pickle

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import CRS
from rasterio import Affine

from netdesign.errors import DataWarning, InputError
from netdesign.geometry.frame import transform_xy
from netdesign.inputs import surfaces as covariates
from netdesign.inputs.points import Points
from netdesign.inputs.surfaces import RasterSurface, Surface, TableSurface

# Cells are 100 wide and 50 high; row 0 is the northern one.
CODES = np.arange(35, dtype="int16").reshape(5, 7)
X, Y = 180_050 + 100.0 * np.arange(7), 330_225 - 50.0 * np.arange(5)
CENTRES = np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2)
EXPECTED = np.where(CODES == 8, np.nan, CODES * 0.5 + 10).ravel()


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(covariates, "_WINDOW", 3)


def geotiff(path, south_up=False):
    transform = Affine(100, 0, 180_000, 0, -50, 330_250)
    if south_up:
        transform = Affine(100, 0, 180_000, 0, 50, 330_000)
    profile = {"width": 7, "height": 5, "count": 1, "dtype": "int16", "nodata": 8}
    with rasterio.open(
        path, "w", "GTiff", crs="EPSG:28992", transform=transform, **profile
    ) as file:
        file.write(CODES[::-1] if south_up else CODES, 1)
        file.scales, file.offsets = [0.5], [10]
    return path


def netcdf(path, engine="h5netcdf", turned=False):
    data = xr.DataArray(EXPECTED.reshape(5, 7), {"y": Y, "x": X}, attrs={"grid_mapping": "rd"})
    dataset = xr.Dataset({"z": data.sortby("y").T if turned else data})
    dataset["rd"] = xr.DataArray(0, attrs={"crs_wkt": CRS(28992).to_wkt("WKT1_GDAL")})
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -1}
    dataset.to_netcdf(path, engine=engine, encoding={"z": packing})
    return path


@pytest.mark.parametrize(
    "save",
    [geotiff, lambda p: geotiff(p, south_up=True), netcdf, lambda p: netcdf(p, "scipy", True)],
)
def test_a_raster_gives_the_containing_cell(tmp_path, save):
    surface = pickle.loads(pickle.dumps(RasterSurface(save(tmp_path / "grid"))))
    assert isinstance(surface, Surface)
    for shift in ([0, 0], [49, -24], [-49, 24]):
        lonlat = transform_xy(CENTRES + shift, 28992, 4326)
        np.testing.assert_array_equal(surface.at(lonlat, 4326), EXPECTED)
    outside = [[179_999, 330_100], [180_100, 330_251], [np.inf, 0]]
    assert np.isnan(surface.at(outside, 28992)).all() and len(surface.at([], 28992)) == 0
    xy, values, crs = surface.cells(34)
    np.testing.assert_array_equal(surface.at(xy, crs), values)
    for most in (12, 4, 1):
        xy, values, _ = surface.cells(most)
        assert len(values) <= most and values.sum() == np.nansum(EXPECTED)
    np.testing.assert_allclose(xy[0], CENTRES[np.isfinite(EXPECTED)].mean(axis=0), rtol=1e-14)


def test_classes_are_text(tmp_path):
    surface = RasterSurface(geotiff(tmp_path / "soil.tif"), categorical=True)
    assert list(surface.at(CENTRES[[0, 8]], 28992)) == ["10", None]


def test_a_global_grid_from_0_to_360_with_layers(tmp_path):
    lon = np.arange(0, 360, 10.0)
    data = xr.DataArray(
        np.arange(2)[:, None, None] * 1000 + np.tile(lon, (3, 1)),
        {"time": [0, 1], "latitude": [10, 0, -10], "longitude": lon},
    )
    xr.Dataset({"a": data, "b": data}).to_netcdf(path := tmp_path / "world.nc", engine="h5netcdf")
    surface = RasterSurface(path, variable="b", band=2, crs=28992)
    assert list(surface.at([[-91, 3], [359, 0], [-4, -14]], 4326)) == [1270, 1000, 1000]
    with pytest.raises(InputError, match="Set `variable`"):
        RasterSurface(path)
    with pytest.warns(DataWarning, match="2 layers along time"):
        RasterSurface(path, variable="a").at([[0, 0]], 4326)


def test_unusable_rasters(write, tmp_path):
    with pytest.raises(InputError, match="VRT"):
        RasterSurface(write('<VRTDataset rasterXSize="1" rasterYSize="1"/>', "a.tif"))
    with pytest.raises(InputError, match="no band 2"):
        RasterSurface(geotiff(tmp_path / "b.tif"), band=2)
    with pytest.raises(InputError, match=r"b\.tif.*local"):
        RasterSurface(tmp_path / "b.tif").at([[0, 0]], "local")
    for save in (geotiff, netcdf):
        with pytest.raises(InputError, match="cannot be read"):
            RasterSurface(write(save(tmp_path / "whole").read_bytes()[:40], "cut"))


def test_a_table_reaches_one_and_a_half_spacings():
    x, y = np.meshgrid(np.arange(10) * 100.0, np.arange(10) * 20.0)
    points = Points.read(pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "z": np.arange(100)}))
    asked = [[149, 21], [1049, 0], [1051, 0]]
    np.testing.assert_array_equal(TableSurface(points, "z").at(asked, "local"), [11, 9, np.nan])
    assert list(TableSurface(points, "z", categorical=True).at(asked, None)) == ["11", "9", None]
