"""Finding coordinates, and catching those that do not suit their CRS."""

import numpy as np
import pytest

from netdesign.errors import DataWarning, InputError, recorded_warnings
from netdesign.inputs.points import Points

DEGREES = "-100.5,35.25\n-101.25,36.5\n"
METRES = "181072,333611\n181025,333558\n"


@pytest.mark.parametrize(
    "header",
    [
        "LONGITUDE,LATITUDE",
        "lng,lat",
        "dec_long_va,dec_lat_va",
        "decimalLongitude,decimalLatitude",
        "Lon DD,Lat DD",
        "geoLaenge,geoBreite",
        "Longitude (deg E),Latitude (deg N)",
        "Longitude,Lat",
    ],
)
def test_usual_names_of_degrees(write, header):
    points = Points.read(write(f"{header}\n{DEGREES}"))
    assert points.crs.to_epsg() == 4326 and points.xy[0].tolist() == [-100.5, 35.25]


@pytest.mark.parametrize(
    "header", ["X,Y", "Easting (m),Northing (m)", "POINT_X,POINT_Y", "x_m,y_m"]
)
def test_usual_names_of_a_plane(write, header):
    with recorded_warnings() as said:
        points = Points.read(write(f"{header}\n{METRES}"))
    assert points.crs is None and points.xy[0, 0] == 181072 and said == []


def test_the_crs_chooses_between_two_pairs_and_hints_come_first(write):
    path = write("x,y,lon,lat,a,b\n181072,333611,5.76,50.99,1,2\n")
    assert Points.read(path).columns == {"x": "lon", "y": "lat"}
    assert Points.read(path, crs=28992).columns == {"x": "x", "y": "y"}
    assert Points.read(path, prefer={"x": "A", "y": "b"}).xy.tolist() == [[1, 2]]
    assert Points.read(path, prefer={"x": "e", "y": "n"}).columns["x"] == "lon"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lat,lon\n" + DEGREES, {}, 'swapped: set x = "lat" and y = "lon"'),
        ("x,y\n" + METRES, {"crs": 4326}, "look projected"),
        ("lon,lat\n" + METRES, {}, "look projected"),
        ("x,y\n" + DEGREES, {"crs": 32614}, "look like degrees"),
        ("lon,lat\n" + DEGREES, {"crs": 3857}, "look like degrees"),
        ("lon,lat\n" + DEGREES + "-100,365\n", {}, "row 4"),
        ("lon,lat\n" + DEGREES + ",35\n", {"keep_all_rows": True}, "row 4 has no coordinates"),
        ("lon,lat\n80.5W,35\n81.5,35\n", {}, "row 3, column 'lon' has no hemisphere"),
        ("x,y\n#N/A,#N/A\n1,2\n", {"keep_all_rows": True}, "row 2 has no coordinates"),
        ("a,b\n" + DEGREES, {}, "Name them with `x`"),
        ("x,y\n" + DEGREES, {"crs": "EPSG:0"}, "Unknown crs"),
    ],
)
def test_coordinates_that_cannot_be_right(write, text, options, message):
    with pytest.raises(InputError, match=message):
        Points.read(write(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n" + DEGREES, {}, "look like degrees"),
        ("lon,lat\n" + DEGREES, {"crs": "local"}, "look like degrees"),
        ("lon,lat\n-80,35\n", {"x": "lat", "y": "lon"}, "look swapped"),
        ("lon,lat\n" + DEGREES + "0,0\n", {}, "row 4 at .0, 0."),
        ("x,y\n6367359,339042\n", {"crs": 32756}, "may be swapped"),
        ("lon,lat\n" + DEGREES + "-9999,-9999\n", {}, "dropped row 4"),
    ],
)
def test_coordinates_that_look_wrong(write, text, options, message):
    with pytest.warns(DataWarning, match=message):
        Points.read(write(text), **options)


def test_degrees_west_are_negated(write):
    with pytest.warns(DataWarning, match="negated"):
        assert Points.read(write("Lon (°W),Lat (°N)\n80.5,35\n")).xy.tolist() == [[-80.5, 35]]


def test_a_unit_square_is_not_mistaken_for_degrees(write):
    with recorded_warnings() as said:
        Points.read(write("x,y\n0.1,0.2\n0.9,0.7\n"))
    assert said == []


def test_columns_follow_selection_and_transformation(write):
    text = "id,lon,lat,Land Use,cost,ok\n01,5.7,51,farm,1,yes\n02,5.8,51,,2.5,N\n03,5.9,51,7,,\n"
    points = Points.read(write(text))
    assert list(points.labels("land_use")) == ["farm", None, "7"]
    assert points.is_numeric("COST") and not points.is_numeric("landuse") and not points.has("z")
    np.testing.assert_array_equal(points.flags("ok"), [1, 0, np.nan])
    with pytest.raises(InputError, match=r"row 3, column 'cost': '2\.5' is neither"):
        points.flags("cost")
    chosen = points.to_crs(28992).select([2, 1])
    assert chosen.table["id"].tolist() == list(chosen.ids) == ["03", "02"]
    assert chosen.table["cost"][1] == 2.5 and chosen.place(0) == "table.csv, row 4"
    np.testing.assert_allclose(chosen.to_crs(4326).xy, points.xy[[2, 1]], atol=1e-7, rtol=0)


def test_points_are_immutable_and_leave_the_given_array_alone():
    xy = np.zeros((2, 2))
    points = Points(xy)
    xy[0] = 1
    assert not points.xy.any() and points.ids is None and len(points.select([])) == 0
    assert repr(points) == "Points(2 from the array, local)"
    with pytest.raises(AttributeError):
        points.xy = xy
    with pytest.raises(ValueError, match="read-only"):
        points.xy[0] = 1


@pytest.mark.parametrize(
    "text",
    [
        "lon,E/W,lat,N/S\n80.51,W,0.25,S",
        "lon,lon_dir,lat,lat_dir\n80.51,West,0.25,South",
        "lon_deg,lon_min,lon_sec,lat_deg,lat_min,lat_sec\n-80,30,36,-0,15,0",
        "LatD,LatM,LatHem,LonD,LonM,LonHem\n0,15,S,80,30.6,W",
        "long_va,lat_va,dec_long_va,dec_lat_va\n0803036,1500,-80.51,-0.25",
    ],
)
def test_degrees_spread_over_several_columns(write, text):
    np.testing.assert_allclose(Points.read(write(text)).xy, [[-80.51, -0.25]], rtol=1e-14)
