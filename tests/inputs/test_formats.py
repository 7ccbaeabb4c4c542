"""Workbooks, Parquet, GIS files, archives and DataFrames all take the one reading path."""

import gzip
import json
import pickle
import zipfile
from datetime import datetime

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from netdesign import limits
from netdesign.errors import DataWarning, InputError
from netdesign.inputs.points import Points
from netdesign.inputs.stations import Stations
from netdesign.reading import read_table

FRAME = pd.DataFrame(
    {"site": ["007", "é12"], "lon": [5.75, 5.5], "lat": [51.0, 50.5], "zinc": [1.234, 20.0]}
)


def geo_frame():
    points = shapely.points(FRAME[["lon", "lat"]])
    return geopandas.GeoDataFrame(FRAME[["site", "zinc"]], geometry=points, crs=4326).to_crs(3035)


def zip_up(target, files, folder=""):
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, folder + file.name)
    return target


def saved_as(kind, folder):
    path = folder / f"sites.{kind}"
    if kind in ("geojson", "gpkg", "shp", "fgb"):
        geo_frame().to_file(path, **({"SPATIAL_INDEX": "NO"} if kind == "fgb" else {}))
    elif kind == "zip":
        zip_up(path, list(folder.glob(saved_as("shp", folder).stem + ".*")), "../export/")
    elif kind == "csv.gz":
        path.write_bytes(gzip.compress(FRAME.to_csv(index=False).encode()))
    elif kind == "geoparquet":
        geo_frame().to_parquet(path)
    elif kind == "wkt":
        geo_frame().to_crs(4326).to_csv(path, index=False)
    elif kind == "xlsx":
        FRAME.to_excel(path, index=False)
    elif kind == "parquet":
        FRAME.to_parquet(path)
    else:
        return {"frame": FRAME.set_index("site"), "geoframe": geo_frame()}[kind]
    return path


KINDS = "xlsx parquet geoparquet geojson gpkg shp fgb zip csv.gz wkt frame geoframe"


@pytest.mark.parametrize("kind", KINDS.split())
def test_every_format_gives_the_same_stations(tmp_path, kind):
    (tmp_path / "plain").mkdir()
    source = saved_as(kind, tmp_path / "plain")
    if "frame" not in kind:
        source = (tmp_path / "plain").rename(tmp_path / "my files! (2) #1") / source.name
    stations = Stations.read(source, value="zinc", crs="EPSG:4326")
    stations = pickle.loads(pickle.dumps(stations))
    assert list(stations.ids) == ["007", "é12"]
    assert list(stations.values) == [1.234, 20]
    np.testing.assert_allclose(stations.xy, FRAME[["lon", "lat"]], atol=1e-7, rtol=0)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "geojson", "gpkg", "shp", "zip", "csv.gz"])
def test_a_cut_off_file_is_refused(tmp_path, kind):
    path = saved_as(kind, tmp_path)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match="sites"):
        Points.read(path)


def test_a_gis_file_keeps_its_crs_and_cannot_become_local(tmp_path):
    path = saved_as("gpkg", tmp_path)
    assert Points.read(path).crs.to_epsg() == 3035
    with pytest.raises(InputError, match=r"sites\.gpkg.*local"):
        Points.read(path, crs="local")


def test_layers_must_be_chosen(tmp_path):
    path = saved_as("gpkg", tmp_path)
    geo_frame()[:1].to_file(path, layer="first")
    for source in (path, zip_up(tmp_path / "all.zip", [path])):
        with pytest.raises(InputError, match="Choose one with `layer`"):
            Points.read(source)
        assert len(Points.read(source, layer="FIRST")) == 1
    both = zip_up(tmp_path / "both.zip", [path, saved_as("geojson", tmp_path)])
    assert len(Points.read(both, layer="sites.geojson")) == 2


def test_a_workbook_with_notes_titles_units_and_mixed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Survey"],
        [],
        ["site", "x", "y", "date", "zinc"],
        [None, "m", "m", None, "mg/kg"],
        [7, 10, 20, datetime(2024, 3, 4), 1.234],
        ["08", 30, 40, "2024-03-05", "12,5"],
        [9, 50, 60, datetime(2024, 3, 6), "oops"],
    ]:
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="sheet 'Data', row 7, column 'zinc'"):
        Stations.read(path, value="zinc")
    stations = Stations.read(path, value="zinc", time="date", missing="oops", sheet=2)
    assert (list(stations.ids), list(stations.values)) == (["7", "08"], [1.234, 12.5])
    assert stations.units == "mg/kg"
    assert list(stations.records["time"].dt.day) == [4, 5]
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read_table(path, sheet="Dta")


def test_a_second_sheet_of_data_is_reported(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "years.xlsx") as writer:
        for year in ("2023", "2024"):
            FRAME.to_excel(writer, sheet_name=year)
    with pytest.warns(DataWarning, match="only '2023' was read"):
        read_table(path)


@pytest.mark.parametrize("path", ["https://example.invalid/a.csv", "/vsicurl/a", "s3://b/a.shp"])
def test_only_local_files_are_read(path):
    with pytest.raises(InputError, match="not a local file"):
        read_table(path)


@pytest.mark.parametrize("name", ["a.vrt", "a.gpkg", "a.shp", "a.geojson"])
def test_a_file_that_points_to_another_is_refused(write, name):
    target = write("x,y\n1,2\n")
    layer = f'<OGRVRTLayer name="table"><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>'
    with pytest.raises(InputError, match=r"VRT|not a Shapefile"):
        read_table(write(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>", name))


def test_sizes_are_checked_before_reading(write, tmp_path, monkeypatch):
    path = write("x,y\n" + "1,2\n" * 5000)
    packed = [zip_up(tmp_path / "a.zip", [path]), write(gzip.compress(path.read_bytes()), "a.gz")]
    monkeypatch.setattr(limits, "LIMITS", {"file_bytes": 10_000})
    for source in (path, *packed):
        with pytest.raises(InputError, match="limit of 10,000"):
            read_table(source)


def test_features_without_geometry_fall_back_on_their_columns(write):
    features = [{"type": "Feature", "geometry": None, "properties": {"lon": 5.5, "lat": 50.5}}]
    path = write(json.dumps({"type": "FeatureCollection", "features": features}), "a.json")
    assert Points.read(path).xy.tolist() == [[5.5, 50.5]]


def test_nullable_and_categorical_columns():
    frame = pd.DataFrame(
        {
            "x": pd.array([1, 2, 3], "Int64"),
            "y": np.float32([0, 1, 2]),
            "v": pd.array([1.5, None, 3], "Float64"),
            "soil": pd.Categorical(["clay", None, "sand"]),
            "wet": [True, False, True],
        }
    )
    points = Points.read(frame)
    frame.loc[0, "y"] = 9
    np.testing.assert_array_equal(points.numbers("v"), [1.5, np.nan, 3])
    assert list(points.labels("soil")) == ["clay", None, "sand"]
    assert list(points.flags("wet")) == list(points.numbers("wet")) == [1, 0, 1]
    assert points.table["y"].tolist() == [0, 1, 2]
