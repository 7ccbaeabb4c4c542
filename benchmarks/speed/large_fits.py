"""Large fits, each as a whole process from files to predictions.

satellite: the 105,569 temperatures of Heaton et al. (2019), with a linear trend, predicted at their
42,740 test pixels. GPBoost's Vecchia fit runs beside it if installed.
non-detects: 1,000 simulated stations, the lowest 30% censored, with a map and a report.
"""

from __future__ import annotations

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Measured, Row, command, missing
from scipy.spatial.distance import cdist

import netdesign as nd
from netdesign.models.validation import interval_score


def _scores(
    median: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray
) -> list[float]:
    inside = (lower <= truth) & (truth <= upper)
    score = interval_score(lower, upper, truth, 0.95)
    return [np.sqrt(np.mean((median - truth) ** 2)), score.mean(), inside.mean()]


def satellite(data: str, seed: str, spread: str) -> list[float]:
    """Return the RMSE, interval score and coverage of netdesign."""
    folder = Path(data, "satellite_temperature")
    stations = nd.Stations.read(folder / "train.csv.gz", value="temperature", crs="EPSG:4326")
    test = pd.read_csv(folder / "test.csv.gz")
    field = nd.SpatialModel(trend="linear", spread=spread).fit(stations, seed=int(seed))
    found = field.predict(test[["lon", "lat"]].to_numpy(), of="measurement")
    return _scores(
        *found[["median", "lower", "upper"]].to_numpy().T, test["temperature"].to_numpy()
    )


def gpboost(data: str) -> list[float]:
    """Return the same of GPBoost, with 20 neighbours to fit and 40 to predict."""
    from gpboost import GPModel

    train, test = (
        pd.read_csv(f"{data}/satellite_temperature/{each}.csv.gz") for each in ("train", "test")
    )
    at, to = (each[["lon", "lat"]].to_numpy() for each in (train, test))
    trend, trend_to = (np.column_stack([np.ones(len(xy)), xy - at.mean(axis=0)]) for xy in (at, to))
    model = GPModel(gp_coords=at, cov_function="exponential", gp_approx="vecchia", num_neighbors=20)
    model.fit(y=train["temperature"].to_numpy(), X=trend)
    model.set_prediction_data(num_neighbors_pred=40)
    found = model.predict(gp_coords_pred=to, X_pred=trend_to, predict_var=True)
    mean, reach = found["mu"], 1.96 * np.sqrt(found["var"])
    return _scores(mean, mean - reach, mean + reach, test["temperature"].to_numpy())


def non_detects() -> list[float]:
    """Run a scenario, and return the scores of its log signal at 500 other places."""
    rng = np.random.default_rng(1)
    xy = 1000 * rng.random((1500, 2))
    signal = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 150)) @ rng.standard_normal(1500)
    values = np.exp(signal[:1000] + 0.3 * rng.standard_normal(1000))
    limit = np.quantile(values, 0.3)
    written = [each if each > limit else f"<{limit}" for each in values]
    with tempfile.TemporaryDirectory() as name:
        table = pd.DataFrame({"x": xy[:1000, 0], "y": xy[:1000, 1], "value": written})
        table.to_csv(Path(name, "stations.csv"), index=False)
        (path := Path(name, "scenario.toml")).write_text(
            'crs = "local"\nstations = { file = "stations.csv", value = "value" }\n'
            'model = { transform = "log" }\n'
        )
        (scenario := nd.Scenario(path)).run()
        found = np.log(scenario.field.predict(xy[1000:])[["median", "lower", "upper"]].to_numpy())
    return _scores(*found.T, signal[1000:])


def _measured(*arguments: object) -> tuple[Measured, str]:
    run = command(sys.executable, __file__, *arguments)
    rmse, score, coverage = json.loads(run.output.splitlines()[-1])
    return run, f"RMSE {rmse:.3f}, interval score {score:.2f}, coverage {coverage:.1%}"


def fits(data: Path | None, _: Path) -> Iterator[Row]:
    """The satellite scene beside GPBoost, and 1,000 stations with non-detects."""
    run, check = _measured("non_detects")
    yield run.row("1,000 stations, 30% non-detects", "2 min", f"{120 / run.seconds:.1f}×", check)
    if data is None:
        missing("the satellite scene, which needs --data")
        return
    peer, against = None, ""
    if find_spec("gpboost"):
        peer, check = _measured("gpboost", data)
        against = f"GPBoost, {peer.time}: {check}"
    else:
        missing("GPBoost")
    for seed, spread in [*((seed, "constant") for seed in range(1, 6)), (1, "auto")]:
        run, check = _measured("satellite", data, seed, spread)
        ratio = "" if peer is None else f"{peer.seconds / run.seconds:.1f}×"
        yield run.row(f"satellite, seed {seed}, spread {spread}", against, ratio, check)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
