import json

import matplotlib
import numpy as np
import pandas as pd
import pytest

import netdesign as nd

matplotlib.use("agg")

ODD_NAMES = ["<img src=x onerror=alert(1)>", "</script><b>", "{{ 7*7 }}", r"$\nope{x}$", "=1+1"]
QUICK = {"optimizer.method": "greedy", "targets.count": 60, "model.compare": False}
SCENARIO = r"""
crs = "EPSG:28992"
[stations]
file = "stations.csv"
value = '<i>$\zinc$'
units = "µg/m³"
[region]
bounds = [150000, 400000, 156000, 403500]
[prediction]
method = "plug_in"
threshold = 60
[map]
resolution = 125
"""


@pytest.fixture(scope="session")
def odd_names():
    return ODD_NAMES


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A folder with thirty stations, the first of them oddly named, and a scenario for them."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(4)
    xy = rng.uniform([150000, 400000], [156000, 403500], (30, 2)).round()
    covariance = np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 1500) + 0.1 * np.eye(30)
    values = np.exp(4 + 0.4 * np.linalg.cholesky(covariance) @ rng.standard_normal(30))
    ids = [*ODD_NAMES, *(f"{row:03}" for row in range(25))]
    columns = {"id": ids, "x": xy[:, 0], "y": xy[:, 1], r"<i>$\zinc$": values}
    pd.DataFrame(columns).assign(wet=rng.integers(2, size=30)).to_csv(
        folder / "stations.csv", index=False
    )
    halves = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        }
        for name, west in (("<west>", 150000), ("east", 153000))
        for ring in [[[west, 4e5], [west + 3000, 4e5], [west + 3000, 403500], [west, 403500]]]
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::28992"}}
    collection = {"type": "FeatureCollection", "crs": crs, "features": halves}
    (folder / "halves.geojson").write_text(json.dumps(collection))
    (folder / "scenario.toml").write_text(SCENARIO, encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def run(study, tmp_path_factory):
    """Run the study's scenario, or another text, with some keys changed."""

    def run(overrides, text=None):
        out, path = tmp_path_factory.mktemp("out"), study / "scenario.toml"
        if text is not None:
            path = study / f"{out.name}.toml"
            path.write_text(text, encoding="utf-8")
        return nd.Scenario(path, QUICK | overrides).run(out, workers=1)

    return run


@pytest.fixture(scope="session")
def full(run):
    """A run with every part, in which only the oddly named stations may close or move."""
    return run(
        {
            "model.transform": "log",
            "model.compare": True,
            "model.spread": "local",
            "design": {"add": 3, "remove": 4, "move": 1, "costs": {"add": 1000, "move": 250}},
            "design.keep": [f"{row:03}" for row in range(25)],
            "optimizer": {"method": "annealing", "steps": 300, "chains": 2},
            "blocks": {"file": "halves.geojson", "name": "name"},
            "binary": {"column": "wet", "trend": "linear"},
            "report.title": "</title>{{ title }}",
        }
    )
