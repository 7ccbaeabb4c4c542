import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
from cf_units import Unit
from compliance_checker.suite import CheckSuite

import netdesign as nd
from netdesign.maps.conventions import standard_units
from netdesign.outputs import geotiff
from netdesign.outputs.summary import plain

# Per CRS: the units as a user writes them, the transform, and the south-west corner and the size
# of a unit square's image.
CASES = {
    "EPSG:4326": ("ppb", "none", (-88.0, 41.0), 0.5),
    "EPSG:28992": ("µg/m³", "log", (150000, 400000), 5000),
    "EPSG:2263": ("ug/m3 LC", "none", (980000, 190000), 20000),
    "EPSG:32631": ("CFU per 100 mL", "sqrt", (500000, 5600000), 5000),
    "local": (None, "none", (0, 0), 10),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    """A scenario, whose triangular region is wider than it is high, and its results."""
    units, transform, corner, size = CASES[request.param]
    folder, rng = tmp_path_factory.mktemp("gis"), np.random.default_rng(1)
    unit = np.vstack([[[0, 0], [2, 0], [0, 1]], rng.dirichlet([1, 1, 1], 15)[:, :2] * [2, 1]])
    x, y = (corner + size * unit).T
    values = 5 + unit[:, 0] + 3 * unit[:, 1] + rng.normal(0, 0.2, len(x))
    pd.DataFrame({"x": x, "y": y, "level": values}).to_csv(folder / "stations.csv", index=False)
    (folder / "scenario.toml").write_text('[stations]\nfile = "stations.csv"\nvalue = "level"')
    settings = {
        "crs": request.param,
        "model": {"transform": transform, "compare": False},
        "prediction": {"method": "plug_in", "threshold": 7},
        "map.resolution": "2 km" if request.param == "EPSG:4326" else size / 20,
        **({"stations.units": units} if units else {}),
    }
    scenario = nd.Scenario(folder / "scenario.toml", settings)
    return scenario, scenario.run(workers=1)


def test_the_netcdf_file_passes_the_cf_checker(case):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(case[1].folder / "maps.nc")) as dataset:
        ((groups, crashes),) = suite.run_all(dataset, ["cf:1.8"]).values()
    assert crashes == {} and len(groups) > 10
    assert [group.msgs for group in groups if group.value[0] != group.value[1]] == []


@pytest.mark.parametrize("source", ["{folder}/{name}.tif", 'NETCDF:"{folder}/maps.nc":{name}'])
def test_gdal_finds_the_prediction_at_a_known_place(case, source):
    scenario, results = case
    frame = scenario.sources.frame
    with results.maps as maps:
        centre = [float(maps.x[7]), float(maps.y[3])]
    place = frame.from_plane([centre])
    expected = scenario.predict(place).iloc[0]
    for name in ("mean", "upper", "exceedance"):
        with rasterio.open(source.format(folder=results.folder, name=name)) as image:
            assert image.width > image.height and image.transform.e < 0 and np.isnan(image.nodata)
            if frame.crs is None:
                assert not image.crs or not (image.crs.is_projected or image.crs.is_geographic)
            else:
                to_image = pyproj.Transformer.from_crs(frame.crs, image.crs, always_xy=True)
                assert to_image.transform(*place[0]) == pytest.approx(centre, abs=1e-3)
            assert next(image.sample([centre]))[0] == pytest.approx(expected[name], rel=1e-9)


def test_geotiffs_written_in_many_windows_equal_the_netcdf_file(case, monkeypatch):
    scenario, results = case
    mapper = scenario.planner.mapper(None, scenario.document.map.resolution, **scenario.prediction)
    monkeypatch.setattr(geotiff, "_BLOCK", 16)
    monkeypatch.setattr(geotiff, "_WINDOW_COLUMNS", 32)
    geotiff.write_geotiffs(results.folder / "maps.nc", mapper.grid, mapper.variables)
    with results.maps as maps:
        assert np.isnan(maps["mean"][-1, -1])
        for name in results.summary["map"]["variables"]:
            with rasterio.open(results.folder / f"{name}.tif") as image:
                np.testing.assert_array_equal(image.read(1), maps[name][::-1])


def test_a_projection_that_cf_cannot_name_is_kept_as_wkt_with_a_warning(run):
    krovak = 'crs = "EPSG:5514"\n[region]\nbounds = [-750000, -1050000, -740000, -1045000]'
    model = {"fixed": {"variance": 1.0, "range": 2000.0, "nugget": 0.1}}
    results = run({"model": model, "design.add": 2, "map.resolution": 1000}, krovak)
    assert any("no name for this projection" in said for said in results.summary["warnings"])
    with rasterio.open(f'NETCDF:"{results.folder}/maps.nc":length_after') as image:
        assert image.crs.to_epsg() == 5514


def test_the_users_units_are_kept(case):
    scenario, results = case
    with results.maps as maps:
        said = maps["mean"].attrs
    assert said.get("units_as_given", said.get("units")) == scenario.document.stations.units


def test_the_geopackage_is_in_the_tables_crs(case):
    scenario, results = case
    layer = pyogrio.read_dataframe(results.folder / "sites.gpkg", layer="sites")
    crs = scenario.sources.frame.crs
    assert layer.crs.is_engineering if crs is None else layer.crs == crs
    np.testing.assert_array_equal(layer.get_coordinates(), results.sites[["x", "y"]])


def test_the_geopackage_holds_the_table_of_sites(full):
    layer = pd.DataFrame(pyogrio.read_dataframe(full.folder / "sites.gpkg", read_geometry=False))
    assert list(layer) == list(full.sites)
    assert plain(layer) == plain(full.sites)


@pytest.mark.parametrize(
    ("typed", "meant"),
    {
        "ug/m3 LC": "1e-9 kg m-3",
        "µg/m³": "1e-9 kg m-3",
        "μg m⁻³": "1e-9 kg m-3",
        "Micrograms/cubic meter (25 C)": "1e-9 kg m-3",
        "mg / kg dw": "1e-6",
        "Parts per billion": "1e-9",
        "log(mg/kg)": "1",
        "µS/cm": "1e-4 S m-1",
        "nSv/h": "1e-9 Sv hour-1",
        "kg/ha/yr": "kg hectare-1 year-1",
        "°C": "degree_Celsius",
    }.items(),
)
def test_units_mean_the_same_to_udunits(typed, meant):
    assert Unit(standard_units(typed)).convert(1.0, Unit(meant)) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("typed", ["", "ppt", "C", "pH", "NTU", "sqrt(ppb)", "mg/m2 day", "mg N/L"])
def test_doubtful_units_are_not_guessed(typed):
    assert standard_units(typed) is None


UNUSUAL = {
    "+proj=utm +zone=33 +datum=WGS84 +units=km": (15.5, 48),
    "+proj=utm +zone=33 +datum=WGS84 +units=ft": (15.5, 48),
    "+proj=longlat +ellps=intl +towgs84=-87,-98,-121": (-3.7, 40.4),
    "+proj=eqearth +lon_0=20": (21, 40),
    "EPSG:27572": (5, 44),
    "EPSG:2263": (-74, 40.7),
}


@pytest.mark.parametrize(("crs", "place"), UNUSUAL.items())
def test_every_file_puts_an_unusual_crs_in_the_same_place(run, crs, place):
    def moved(source, target, xy):
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*xy)

    bounds = [*moved(4326, crs, place), *moved(4326, crs, np.add(place, 0.1))]
    model = {"fixed": {"variance": 1.0, "range": "2 km", "nugget": 0.1}}
    settings = {"model": model, "design.add": 2, "map.resolution": "2 km", "report.enabled": False}
    settings |= {"targets.count": 20, "optimizer.method": "greedy"}
    results = run(settings, f'crs = "{crs}"\n[region]\nbounds = {bounds}')
    site = results.sites.loc[0, ["x", "y"]].to_numpy(float)
    layer = pyogrio.read_dataframe(results.folder / "sites.gpkg").to_crs(4326)
    assert layer.get_coordinates().iloc[0].tolist() == pytest.approx(
        moved(crs, 4326, site), abs=1e-7
    )
    with results.maps as maps, rasterio.open(results.folder / "length_after.tif") as image:
        corner, mapping = (float(maps.x[0]), float(maps.y[0])), dict(maps["crs"].attrs)
        exact, metres = pyproj.CRS(mapping.pop("crs_wkt")), Unit(maps.x.units).convert(1.0, "m")
        assert moved(exact, 4326, corner) == pytest.approx(place, abs=0.03)
        assert moved(image.crs, 4326, corner) == pytest.approx(moved(exact, 4326, corner), abs=1e-7)
    if "eqearth" not in crs:
        # A reader of CF's attributes alone: angles in degrees, the false origin in the axes' unit.
        for key in ("false_easting", "false_northing"):
            mapping[key] *= metres
        plain = pyproj.CRS.from_cf(
            {
                k: v
                for k, v in mapping.items()
                if not k.endswith("_name") or k == "grid_mapping_name"
            }
        )
        ours, theirs = (
            pyproj.Proj(each)(*xy, inverse=True)
            for each, xy in ((exact, corner), (plain, np.multiply(corner, metres)))
        )
        assert theirs == pytest.approx(ours, abs=1e-7)
