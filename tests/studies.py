"""Small simulated studies, textbook kriging to check them by, and an in-process command line."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import shapely
from scipy.spatial.distance import cdist

import netdesign as nd
from netdesign.cli import main
from netdesign.reading.toml_text import toml_value

KNOWN = {"variance": 2.0, "range": 300.0, "nugget": 0.2}
BOUNDS = [0, 0, 1000, 800]
AREA = nd.Region.from_bounds(BOUNDS)
HALVES = {"west": shapely.box(0, 0, 500, 800), "east": shapely.box(500, 0, 1000, 800)}
QUICK = {"optimizer": "exchange", "workers": 1}
#: A projected CRS in metres in which `BOUNDS` are valid, for files that must declare one.
METRES = "EPSG:3857"


def scatter(count, seed):
    return np.random.default_rng(seed).uniform(0, BOUNDS[2:], (count, 2)).round(1)


def covariance(a, b, values=KNOWN):
    return values["variance"] * np.exp(-cdist(a, b) / values["range"])


def simulated(count=30, seed=3):
    """Stations with a `value` drawn from the `KNOWN` model around 10."""
    xy = scatter(count, seed)
    root = np.linalg.cholesky(covariance(xy, xy) + KNOWN["nugget"] * np.eye(count))
    values = 10 + root @ np.random.default_rng(seed + 100).standard_normal(count)
    ids = [f"S{row:02}" for row in range(count)]
    return pd.DataFrame({"id": ids, "x": xy[:, 0], "y": xy[:, 1], "value": values})


def xy_of(table):
    return table[["x", "y"]].to_numpy(dtype=float)


def points_table(xy, **columns):
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], **columns})


def krige(xy, at, values=KNOWN, trend=None, trend_at=None, errors=0.0):
    """Return the kriging weights, shape (n, m), and the covariance of the signal's errors."""
    trend = np.ones((len(xy), 1)) if trend is None else trend
    trend_at = np.ones((len(at), 1)) if trend_at is None else trend_at
    among = covariance(xy, xy, values) + np.diag(np.full(len(xy), values["nugget"]) + errors)
    bordered = np.block([[among, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
    right = np.vstack([covariance(xy, at, values), trend_at.T])
    solved = np.linalg.solve(bordered, right)
    return solved[: len(xy)], covariance(at, at, values) - right.T @ solved


def fit(table, model=None, crs="local", **options):
    model = model or nd.SpatialModel(fixed=KNOWN)
    return model.fit(nd.Stations.read(table, value="value", crs=crs, **options))


def write_polygons(path, shapes, crs=None, **columns):
    """Write GeoJSON whose features have a `name`, and further columns."""
    features = [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(shape),
            "properties": {"name": name, **{key: each[row] for key, each in columns.items()}},
        }
        for row, (name, shape) in enumerate(shapes.items())
    ]
    declared = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "FeatureCollection", **declared, "features": features}))
    return path


def write_raster(path, function, crs=None, step=50):
    """Write a GeoTIFF over `BOUNDS` that holds `function` of each cell's centre."""
    x, y = np.meshgrid(np.arange(step / 2, 1000, step), np.arange(800 - step / 2, 0, -step))
    layout = {"width": x.shape[1], "height": x.shape[0], "count": 1, "dtype": "float64"}
    transform = rasterio.Affine(step, 0, 0, 0, -step, 800)
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **layout) as file:
        file.write(np.asarray(function(x, y), dtype=float), 1)
    return path


@dataclass
class Outcome:
    code: int
    out: str
    err: str


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    try:
        with redirect_stdout(out), redirect_stderr(err):
            main([str(each) for each in arguments])
    except SystemExit as stop:
        return Outcome(stop.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command line always ends with an exit code")


class Project:
    """A folder with `stations.csv` and a quick scenario, whose sections a test overrides."""

    def __init__(self, folder: Path, table=None):
        self.folder, self.table = folder, simulated() if table is None else table
        self.scenario, self.out = folder / "scenario.toml", folder / "results"
        self.save("stations.csv", self.table)

    def save(self, name, table):
        table.to_csv(self.folder / name, index=False)
        return self.folder / name

    def write(self, **changes):
        """Write the scenario; None drops a section or a key."""
        content = {
            "crs": "local",
            "stations": {"file": "stations.csv", "value": "value"},
            "region": {"bounds": BOUNDS},
            "model": {"compare": False},
            "prediction": {"method": "plug_in"},
            "targets": {"count": 40},
            "optimizer": {"method": "greedy"},
            "map": {"enabled": False, "geotiff": False},
            "report": {"enabled": False},
        }
        for key, change in changes.items():
            if isinstance(change, dict):
                merged = content.get(key, {}) | change
                change = {name: value for name, value in merged.items() if value is not None}
            content[key] = change
        lines = [f"{key} = {toml_value(item)}" for key, item in content.items() if item is not None]
        self.scenario.write_text("\n".join(lines), encoding="utf-8")
        return self.scenario

    def attempt(self, *flags, **changes):
        return cli("run", self.write(**changes), "--workers", 1, *flags)

    def run(self, *flags, **changes):
        outcome = self.attempt(*flags, **changes)
        assert outcome.code == 0, outcome.err
        return nd.Results.load(self.out)

    def predict(self, points, **changes):
        source, target = self.save("points.csv", points), self.folder / "predicted.csv"
        outcome = cli("predict", self.write(**changes), source, "--out", target, "--workers", 1)
        assert outcome.code == 0, outcome.err
        return pd.read_csv(target)
