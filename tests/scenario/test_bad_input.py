"""Each fault exits 2, names its cause, and writes nothing."""

import numpy as np
import pytest
import shapely
from studies import HALVES, KNOWN, Project, cli, simulated, write_polygons

TABLE = simulated()
DEGREES = TABLE.assign(x=-100 + TABLE["x"] / 100, y=35 + TABLE["y"] / 100)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"design": {"ad": 3}}, "Did you mean 'add'"),
        ({"desing": {"add": 3}}, "Did you mean 'design'"),
        ({"model": {"threshold": 3}}, "belongs under [prediction]"),
        ({"design": {"add": -1}}, "design.add"),
        ({"design": {"add": "ten"}}, "design.add"),
        ({"design": 5}, "a table"),
        ({"format": 2}, "Upgrade"),
        ({"crs": "EPSG:99999999"}, "Unknown crs"),
        ({"crs": "EPSG:4326", "region": None}, "look projected"),
        ({"stations": {"file": None}}, "stations.file"),
        ({"stations": {"file": "station.csv"}}, "station.csv"),
        ({"stations": {"value": "valeu"}}, "Did you mean 'value'"),
        ({"stations": {"period": "2024"}}, "records over time"),
        ({"stations": {"averaging": "replicates"}}, "several rows"),
        ({"stations": None, "region": None}, "neither"),
        ({"stations": None}, "every parameter"),
        ({"region": {"bounds": [0, 0, 0, 0]}}, "enclose nothing"),
        ({"region": {"exclude": ["halves.geojson"]}}, "Nothing is left"),
        ({"region": {"where": {"name": "west"}}}, "need its `file`"),
        ({"region": {"bounds": None, "file": "halves.geojson", "where": {"name": "x"}}}, "name"),
        ({"model": {"covariance": "mattern"}}, "Did you mean 'matern'"),
        ({"model": {"fixed": {"smoothness": 1}}}, "parameter of Exponential"),
        ({"model": {"covariance": "power_law", "estimator": "ml"}}, "no full likelihood"),
        ({"model": {"fixed": {"range": 0}}}, "'range' must be"),
        ({"model": {"fixed": {"range": "3 parsecs"}}}, "unknown unit"),
        ({"model": {"fixed": KNOWN, "assumed": KNOWN}}, "given twice"),
        ({"model": {"covariates": ["height"]}}, "height"),
        ({"model": {"covariates": [{"name": "name", "file": "halves.geojson"}]}}, "polygons"),
        ({"prediction": {"level": 95}}, "prediction.level"),
        ({"prediction": {"prior": {"rang": {"distribution": "half_normal", "scale": 1}}}}, "rang"),
        ({"prediction": {"prior": {"range": {"distribution": "gamma"}}}}, "shape and scale"),
        ({"targets": {"weight": "people"}}, "needs a `file`"),
        ({"targets": {"file": "stations.csv", "weight": "people"}}, "people"),
        ({"targets": {"blocks": True}}, "polygons"),
        ({"targets": {"near_threshold": True}}, "threshold"),
        ({"targets": {"probability": True}}, "[binary]"),
        ({"targets": {"count": 10**8}}, "limit"),
        ({"binary": {"column": "value"}}, "value"),
        ({"design": {"add": 1}, "candidates": {"cost": "price"}}, "needs a `file`"),
        ({"design": {"keep": ["S3"], "remove": 1}}, "Did you mean"),
        ({"design": {"remove": 31}}, "only 30"),
        ({"design": {"budget": 100}}, "needs prices"),
        ({"design": {"budget": 9, "costs": {"running": "upkeep"}}}, "upkeep"),
        ({"design": {"add": 10**6}}, "limit"),
        ({"design": {"required": 3, "remove": 1}}, "leave out"),
        ({"design": {"curve": {}}}, "exactly one"),
        ({"design": {"add": 1, "robust": [{"rang": 3}]}}, "Did you mean 'range'"),
        (
            {"design": {"zones": {"file": "halves.geojson", "name": "name", "least": {"wets": 1}}}},
            "'west'",
        ),
        ({"design": {"add": 1}, "optimizer": {"time_limit": "soon"}}, "5 min"),
        ({"map": {"enabled": True, "resolution": 0.001}}, "limit"),
        ({"map": {"enabled": True, "resolution": 0}}, "above zero"),
    ],
)
def test_check_and_run_refuse_a_bad_scenario(tmp_path, changes, cause):
    project = Project(tmp_path)
    write_polygons(tmp_path / "halves.geojson", HALVES)
    for outcome in (project.attempt(**changes), cli("check", project.scenario)):
        assert outcome.code == 2 and cause in outcome.err, outcome.err
    assert not project.out.exists()


@pytest.mark.parametrize(
    ("table", "changes", "cause"),
    [
        (TABLE.assign(value=4.2), {}, "constant (4.2)"),
        (TABLE, {"design": {"budget": 1e9, "costs": {"add": 5}}}, "in one unit"),
        (TABLE[:3], {}, "Too few stations"),
        (TABLE[:0], {}, "stations.csv"),
        (TABLE.assign(value=np.nan), {}, "value"),
        (TABLE.assign(value="<1"), {}, "Too few stations"),
        (TABLE.assign(x=5, y=5), {}, "one location"),
        (
            TABLE.assign(value=TABLE["value"].round() - 9),
            {"model": {"transform": "log"}},
            "zero or negative",
        ),
        (TABLE.assign(y=TABLE["x"] / 2), {"model": {"trend": "linear"}}, "one line"),
        (TABLE.assign(y=TABLE["x"] / 2), {"region": None}, "no area"),
        (DEGREES, {"crs": "EPSG:4326", "region": None, "stations": {"x": "y", "y": "x"}}, "swap"),
        (
            TABLE.assign(wet=TABLE["x"] > 500),
            {"binary": {"column": "wet", "trend": "linear"}},
            "separat",
        ),
        (TABLE, {"design": {"add": 9}, "optimizer": {"method": "exhaustive"}}, "exhaustive"),
    ],
)
def test_bad_data(tmp_path, table, changes, cause):
    outcome = Project(tmp_path, table).attempt(**changes)
    assert outcome.code == 2 and cause.lower() in outcome.err.lower(), outcome.err
    assert not (tmp_path / "results").exists()


def test_swapped_coordinates_are_told_from_the_region(tmp_path):
    project = Project(tmp_path, TABLE.assign(x=50 + TABLE["y"] / 400, y=5 + TABLE["x"] / 400))
    write_polygons(tmp_path / "area.geojson", {"area": shapely.box(5, 50, 8, 52)})
    outcome = project.attempt(crs="EPSG:4326", region={"bounds": None, "file": "area.geojson"})
    assert outcome.code == 2 and "swapped" in outcome.err


def test_degrees_declared_as_local_are_reported(tmp_path):
    table = DEGREES.rename(columns={"x": "lon", "y": "lat"})
    assert any(
        "degrees" in text for text in Project(tmp_path, table).run(region=None).summary["warnings"]
    )


def test_too_many_stations_for_the_exact_solver_are_refused_before_fitting(tmp_path):
    table = TABLE.sample(10_001, replace=True, random_state=1).assign(id=range(10_001))
    outcome = Project(tmp_path, table).attempt(model={"approximation": "exact"})
    assert outcome.code == 2 and "limit of 10,000" in outcome.err and "Fitting" not in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "missing.toml"], "missing.toml"),
        (["run", "stations.csv"], "not valid TOML"),
        (["run", "scenario.toml", "--set", "add"], "key=value"),
        (["run", "scenario.toml", "--out", "stations.csv"], "--out"),
        (["score", "scenario.toml", "missing.csv"], "missing.csv"),
        (["predict", "scenario.toml", "stations.csv", "--out", "at.xlsx"], ".csv"),
        (["init", "stations.csv", "--value", "value"], "exists"),
    ],
)
def test_bad_arguments(tmp_path, monkeypatch, arguments, cause):
    Project(tmp_path).write()
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments)
    assert outcome.code == 2 and cause in outcome.err, outcome.err
