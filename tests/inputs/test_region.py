"""Regions anywhere on the globe, in any CRS."""

import json
import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from shapely import MultiPolygon, Polygon, box

from netdesign.errors import DataWarning, InputError, recorded_warnings
from netdesign.geometry.frame import Frame
from netdesign.inputs.points import Points
from netdesign.inputs.region import Region, check_stations_in_region


def frame_of(region):
    return Frame.around(region.crs, region.outline_points(region.crs))


def plane_of(region):
    return region.in_plane(frame_of(region))


def true_area(*bounds):
    return abs(Geod(ellps="WGS84").geometry_area_perimeter(box(*bounds).segmentize(0.02))[0])


def geojson(*shapes, **members):
    features = [
        {"type": "Feature", "properties": {"code": f"0{n}"}, "geometry": shape.__geo_interface__}
        for n, shape in enumerate(shapes)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.mark.parametrize(
    "make",
    [
        lambda: Region.from_bounds([170, -20, -170, -10], 4326),
        lambda: Region(box(170, -20, 190, -10), 4326),
        lambda: Region(MultiPolygon([box(170, -20, 180, -10), box(-180, -20, -170, -10)]), 4326),
        lambda: Region([box(170, -20, 180, -10), box(-180, -20, -170, -10)], 4326),
        lambda: Region(Polygon([(170, -20), (-170, -20), (-170, -10), (170, -10)]), 4326),
        lambda: Region(Polygon([(350, -20), (10, -20), (10, -10), (350, -10)]), 4326),
        lambda: Region.from_bounds([350, -20, 10, -10], 4326),
    ],
)
def test_a_seam_leaves_one_whole_polygon(make):
    area = plane_of(make())
    assert area.geom_type == "Polygon" and not area.interiors
    assert area.area == pytest.approx(true_area(0, -20, 20, -10), rel=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        box(-180, 80, 180, 90),
        box(0, -90, 360, -80),
        Polygon([(lon, 80) for lon in range(-180, 180, 30)]),
        Polygon([(lon, -80) for lon in range(-180, 181, 30)]),
        MultiPolygon([box(-180, 80, 0, 90), box(0, 80, 180, 90)]),
    ],
)
def test_a_cap_covers_its_pole(shape):
    frame = Frame.around(4326, [[25, np.copysign(86, shape.centroid.y)]])
    area = Region(shape, 4326).in_plane(frame)
    assert area.area == pytest.approx(4 * true_area(0, 80, 90, 90), rel=1e-5)
    pole = shapely.points(frame.to_plane([[0, np.copysign(90, shape.centroid.y)]]))[0]
    assert area.contains(pole.buffer(1e6))


def test_a_band_keeps_its_hole():
    area = Region.from_bounds([-180, 70, 180, 80], 4326).in_plane(Frame.around(4326, [[0, 90]]))
    assert len(area.interiors) == 1
    assert area.area == pytest.approx(4 * true_area(0, 70, 90, 80), rel=1e-5)


@given(st.floats(-180, 180), st.floats(-85, 89.5))
def test_a_hull_holds_its_points_anywhere(lon, lat):
    frame = Frame.around(4326, [[lon, lat]])
    corners = 2e5 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    xy = frame.from_plane(corners)
    region = Region.hull(xy, 4326)
    assert region.in_plane(frame).area == pytest.approx(16e10, rel=1e-4)
    with recorded_warnings() as said:
        check_stations_in_region(Points(xy, 4326), region, frame)
    assert said == []


def test_features_are_chosen_by_attribute_and_repaired(write):
    bow_tie = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    path = write(geojson(box(5, 5, 6, 6), bow_tie, shapely.Point(0, 0)), "zones.geojson")
    with recorded_warnings() as said:
        region = pickle.loads(pickle.dumps(Region.read(path)))
    assert "repaired feature 2 (Self-intersection" in said[0] and "dropped feature 3" in said[1]
    assert region.geometry.area == 3 and list(region.labels("CODE")) == ["00", "01"]
    assert len(region.features(frame_of(region))) == len(region.table) == 2
    assert Region.read(path, where={"code": "00"}).geometry.equals(box(5, 5, 6, 6))


def test_the_crs_of_geojson(write):
    metres, degrees = box(180e3, 330e3, 181e3, 331e3), box(5, 50, 6, 51)
    legacy = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::28992"}}
    assert Region.read(write(geojson(metres, crs=legacy)), crs=4326).crs.to_epsg() == 28992
    assert Region.read(write(geojson(metres)), crs=28992).crs.to_epsg() == 28992
    assert Region.read(write(geojson(metres)), crs="local").crs is None
    assert Region.read(write(geojson(degrees), encoding="utf-16"), crs=28992).crs.to_epsg() == 4326
    with pytest.raises(InputError, match="look projected"):
        Region.read(write(geojson(metres)), crs=4326)
    with pytest.raises(InputError, match="swapped"):
        Region.read(write(geojson(box(35, -101, 36, -100))))
    with pytest.raises(InputError, match="feature 1 is not valid"):
        Region.read(write(geojson(degrees).replace("6.0", "NaN", 1)))


def test_exclusions_in_other_crss():
    region = Region.from_bounds([5, 50, 6, 51], 4326)
    lake = geopandas.GeoDataFrame(geometry=[box(5.2, 50.2, 5.4, 50.4).segmentize(0.01)], crs=4326)
    ocean = Region(box(-180, -90, 180, 90) - box(0, 40, 5.5, 60), 4326)
    left = plane_of(region.without(Region.read(lake.to_crs(28992)), ocean))
    expected = true_area(5, 50, 5.5, 51) - true_area(5.2, 50.2, 5.4, 50.4)
    assert left.area == pytest.approx(expected, rel=1e-4) and region.exclusions == ()
    with pytest.raises(InputError, match="Nothing is left"):
        plane_of(region.without(region))
    with pytest.warns(DataWarning, match="does not touch"):
        plane_of(region.without(Region.from_bounds([20, 20, 21, 21], 4326)))


def test_tables_of_points():
    x, y = np.meshgrid(np.arange(6) * 10.0, np.arange(5) / 3)
    grid = pd.DataFrame({"x": x.ravel(), "y": y.ravel().round(4)}).drop(index=14)
    cells = Region.read(grid).geometry
    assert cells.area == pytest.approx(29 * 10 / 3, rel=1e-4) and len(cells.interiors) == 1
    scattered = np.random.default_rng(1).integers(0, 50, (100, 2))
    hull = Region.read(pd.DataFrame(scattered, columns=["x", "y"])).geometry
    assert hull.equals(shapely.multipoints(scattered).convex_hull)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Region.hull([[0, 0], [1, 1], [2, 2]], "local"), "one line"),
        (lambda: Region.from_bounds([0, 5, 1, 5], "local"), "enclose nothing"),
        (lambda: Region.from_bounds([0, 5, 1], "local"), "four numbers"),
        (lambda: Region.from_bounds([1e5, 3e5, 2e5, 4e5], 4326), "look projected"),
        (lambda: Region(shapely.LineString([(0, 0), (1, 1)])), "no polygon"),
        (lambda: Region("area.geojson"), "Region.read"),
        (lambda: Region(box(0, 0, 1, 1)).in_plane(Frame.around(4326, [[0, 0]])), "local"),
    ],
)
def test_unusable_regions(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("xy", "message"),
    [
        ([[35.5, -80.5], [35.2, -80.1]], "swapped"),
        ([[80.5, 35.5], [80.1, 35.2]], "West longitudes"),
        ([[10, 50], [11, 51]], "km away"),
    ],
)
def test_stations_far_from_the_region(xy, message):
    region = Region.from_bounds([-81, 35, -80, 36], 4326)
    for frame in (Frame.around(4326, xy), frame_of(region)):
        with pytest.raises(InputError, match=message):
            check_stations_in_region(Points(xy, 4326), region, frame)


def test_stations_near_the_region_only_warn():
    region = Region(box(0, 0, 1, 2))
    around = Points([[-1, 1], [1.5, 0.5], [0.5, 3]])
    with pytest.warns(DataWarning, match="3 of 3 stations lie outside"):
        check_stations_in_region(around, region, frame_of(region))
