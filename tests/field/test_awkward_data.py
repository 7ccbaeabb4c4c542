"""What trips the users of kriging, through to predictions and designs."""

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod, Transformer
from studies import AREA, KNOWN, QUICK, Project, fit, krige, scatter, simulated, xy_of

import netdesign as nd

TABLE, AT = simulated(), scatter(5, 9)
XY, VALUES = xy_of(TABLE), TABLE["value"].to_numpy()


def assert_plannable(field, region=AREA, **decisions):
    planner = nd.Planner(field, region, targets=nd.Targets(count=40))
    plan = planner.optimize(add=2, optimizer="greedy", workers=1, **decisions)
    assert 0 < plan.after < plan.before < np.inf
    return plan


def repeated(shift):
    again = TABLE[:4].assign(id=list("abcd"), value=VALUES[:4] + shift)
    return pd.concat([TABLE, again], ignore_index=True)


def test_co_located_stations_are_replicates():
    table = repeated(0.5)
    expected = table["value"].to_numpy() @ krige(xy_of(table), AT)[0]
    np.testing.assert_allclose(fit(table).predict(AT)["mean"], expected)
    assert_plannable(fit(table, nd.SpatialModel()))


def test_co_located_stations_without_a_nugget_are_averaged():
    with pytest.warns(nd.DataWarning, match="4 stations repeat"):
        field = fit(repeated(0.5), nd.SpatialModel(fixed={"nugget": 0}))
    np.testing.assert_allclose(field.predict(XY[:4])["mean"], VALUES[:4] + 0.25)
    assert len(assert_plannable(field).sites) == 36


def test_duplicated_rows_do_not_drive_the_nugget_to_zero():
    field, clean = (fit(table, nd.SpatialModel()) for table in (repeated(0), TABLE))
    assert field.parameters == pytest.approx(clean.parameters, rel=1e-5)
    assert_plannable(field)


@pytest.mark.parametrize("method", ["plug_in", "auto", "laplace"])
def test_without_a_nugget_a_station_is_predicted_exactly(method):
    field = fit(TABLE, nd.SpatialModel(fixed={"nugget": 0}))
    found = field.predict(XY, method=method, threshold=10)
    for name in ("mean", "median", "lower", "upper"):
        np.testing.assert_allclose(found[name], VALUES, atol=1e-5)
    np.testing.assert_allclose(found["exceedance"], VALUES > 10, atol=1e-9)


def test_targets_at_stations_without_a_nugget_can_be_planned_for():
    field = fit(TABLE, nd.SpatialModel(fixed={"nugget": 0}))
    planner = nd.Planner(field, AREA, targets=np.vstack([XY, AT]), candidates=np.vstack([XY, AT]))
    assert planner.optimize(add=5, **QUICK).after == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("power", [1.999, 2])
def test_a_power_near_two_without_a_nugget(power):
    table = simulated(60)
    smooth = np.sin(table["x"] / 300) + np.cos(table["y"] / 400)
    model = nd.SpatialModel(nd.ExponentialPower(power=power), fixed={"nugget": 0})
    field = fit(table.assign(value=smooth), model)
    found = field.predict(AT)
    assert np.isfinite(found.to_numpy()).all()
    truth = np.sin(AT[:, 0] / 300) + np.cos(AT[:, 1] / 400)
    np.testing.assert_allclose(found["mean"], truth, atol=0.03)
    assert_plannable(field)


@pytest.mark.parametrize(
    ("values", "parameter"),
    [(XY[:, 0] / 100 + VALUES / 20, "range"), (np.random.default_rng(4).normal(size=30), None)],
    ids=["slope", "noise"],
)
def test_a_fit_on_a_bound_warns_and_still_plans(values, parameter):
    with pytest.warns(nd.ModelWarning, match="bound"):
        field = fit(TABLE.assign(value=values), nd.SpatialModel())
    assert parameter is None or parameter in field.at_bound
    assert np.isfinite(field.predict(AT).to_numpy()).all()
    assert_plannable(field)


def test_a_far_station_is_reported_and_changes_little():
    far = pd.DataFrame({"id": ["far"], "x": [4e6], "y": [0.0], "value": [10.0]})
    with pytest.warns(nd.DataWarning, match="far"):
        field = fit(pd.concat([TABLE, far]), nd.SpatialModel())
    clean = fit(TABLE, nd.SpatialModel()).predict(AT)
    assert (abs(field.predict(AT)["mean"] - clean["mean"]) < 0.25 * clean["sd"]).all()
    assert_plannable(field)


@pytest.mark.parametrize(("extra", "cause"), [(7.3, "constant"), (2 * XY[:, 0] + 5, "collinear")])
def test_a_redundant_covariate_is_left_out(extra, cause):
    model = nd.SpatialModel(fixed=KNOWN, trend="linear", covariates=["extra"])
    with pytest.warns(nd.ModelWarning, match=cause):
        field = fit(TABLE.assign(extra=extra), model)
    plane, plane_at = (np.column_stack([np.ones(len(xy)), xy]) for xy in (XY, AT))
    expected = VALUES @ krige(XY, AT, trend=plane, trend_at=plane_at)[0]
    np.testing.assert_allclose(field.predict(AT)["mean"], expected)
    assert_plannable(field)


def test_stations_on_a_line_need_a_constant_trend():
    table = TABLE.assign(y=0.5 * TABLE["x"])
    with pytest.raises(nd.InputError, match="one line"):
        fit(table, nd.SpatialModel(trend="linear"))
    assert_plannable(fit(table, nd.SpatialModel()))


@pytest.mark.parametrize(
    ("lon", "lat", "bounds"),
    [
        ((175 + XY[:, 0] / 100 + 180) % 360 - 180, XY[:, 1] / 100, [175, 0, -175, 8]),
        (175 + XY[:, 0] / 100, XY[:, 1] / 100, [175, 0, 185, 8]),
        (0.36 * XY[:, 0] - 180, 85 + XY[:, 1] / 170, [-180, 85, 180, 90]),
    ],
    ids=["date line", "0 to 360", "pole"],
)
def test_the_globe_has_no_seam(tmp_path, lon, lat, bounds):
    project = Project(tmp_path, TABLE.assign(x=lon, y=lat))
    values = {**KNOWN, "range": 3e5}
    settings = {"crs": "EPSG:4326", "region": {"bounds": bounds}, "model": {"fixed": values}}
    results = project.run(
        **settings,
        design={"add": 3, "min_spacing": "90 km"},
        map={"enabled": True, "resolution": "100 km"},
    )
    new = results.sites.query("action == 'add'")
    for site in new.itertuples():
        others = results.sites.drop(site.Index)
        ends = np.full(len(others), site.x), np.full(len(others), site.y)
        assert Geod(ellps="WGS84").inv(*ends, others["x"], others["y"])[2].min() >= 90_000
    assert new["y"].between(bounds[1], bounds[3]).all()
    if bounds[2] == 185:
        assert new["x"].between(175, 185).all()
    assert 60 < results.maps["mean"].count() < 120

    def earth_centred(lon, lat):
        return np.transpose(Transformer.from_crs(4326, 4978).transform(lat, lon, 0 * lat))

    weights, _ = krige(earth_centred(lon, lat), earth_centred(*xy_of(new).T), values)
    np.testing.assert_allclose(
        project.predict(new[["x", "y"]], **settings)["mean"], VALUES @ weights
    )


def test_lengths_in_a_crs_in_feet():
    origin, foot = np.array([2_000_000, 700_000]), 1200 / 3937
    table = TABLE.assign(x=XY[:, 0] + origin[0], y=XY[:, 1] + origin[1])
    model = nd.SpatialModel(fixed={**KNOWN, "range": f"{300 * foot} m"})
    field = fit(table, model, crs="EPSG:2264")
    np.testing.assert_allclose(field.predict(AT + origin)["mean"], VALUES @ krige(XY, AT)[0])
    region = nd.Region(shapely.box(*origin, *(origin + np.array([1000, 800]))), "EPSG:2264")
    new = assert_plannable(field, region, min_spacing="45 m").sites.query("action == 'add'")
    assert (new["nearest_distance"] >= 45 / foot).all()


def test_stations_outside_the_region_still_inform_it(tmp_path):
    results = Project(tmp_path).run(
        region={"bounds": [0, 0, 500, 200]},
        model={"fixed": KNOWN},
        map={"enabled": True, "resolution": 100},
    )
    assert any("outside the region" in text for text in results.summary["warnings"])
    cells = results.maps["mean"].to_dataframe().reset_index()
    np.testing.assert_allclose(cells["mean"], VALUES @ krige(XY, xy_of(cells))[0])


def test_a_station_without_a_value_stays_in_the_network_and_can_close():
    table = TABLE.assign(value=np.where(np.arange(30) == 7, np.nan, VALUES))
    planner = nd.Planner(fit(table), AREA, targets=AT)
    assert planner.score().value == pytest.approx(
        nd.Planner(fit(TABLE), AREA, targets=AT).score().value
    )
    plan = planner.optimize(remove=1, keep=TABLE["id"].drop(7), **QUICK)
    closed = plan.sites.query("action == 'remove'")
    assert closed["id"].tolist() == ["S07"] and closed["bias"].isna().all()


@pytest.mark.parametrize("count", [4, 5, 7])
def test_the_smallest_networks_run_through(tmp_path, count):
    results = Project(tmp_path, TABLE[: count + 1]).run(
        model={"compare": None},
        prediction={"method": "auto", "threshold": 10},
        design={"add": 3},
        map={"enabled": True, "resolution": 200},
    )
    assert np.isfinite(results.maps.to_dataframe().to_numpy()).all()
    assert results.summary["design"]["after"] < results.summary["design"]["before"]
