"""Large fits, each as a whole process from files to predictions.

satellite: the 105,569 temperatures of Heaton et al. (2019), with a linear trend, predicted at their
42,740 test pixels. GPBoost's Vecchia fit runs beside it if installed (pip install gpboost).
non-detects: 1,000 simulated stations, the lowest 30% censored, with a map and a report.
"""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table
from scipy.spatial.distance import cdist

import netdesign as nd
from netdesign.models.validation import interval_score


def _scores(
    median: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray
) -> list[float]:
    inside = (lower <= truth) & (truth <= upper)
    score = interval_score(lower, upper, truth, 0.95)
    return [np.sqrt(np.mean((median - truth) ** 2)), score.mean(), inside.mean()]


def satellite(data: Path, seed: int = 1, **keys: str) -> list[float]:
    """Return the RMSE, interval score and coverage of netdesign."""
    folder = data / "satellite_temperature"
    stations = nd.Stations.read(folder / "train.csv.gz", value="temperature", crs="EPSG:4326")
    test = pd.read_csv(folder / "test.csv.gz")
    field = nd.SpatialModel(trend="linear", **keys).fit(stations, seed=seed)
    found = field.predict(test[["lon", "lat"]].to_numpy(), of="measurement")
    return _scores(
        *found[["median", "lower", "upper"]].to_numpy().T, test["temperature"].to_numpy()
    )


def gpboost(data: Path) -> list[float]:
    """Return the same of GPBoost, with 20 neighbours to fit and 40 to predict."""
    from gpboost import GPModel

    train, test = (
        pd.read_csv(data / f"satellite_temperature/{each}.csv.gz") for each in ("train", "test")
    )
    at, to = (each[["lon", "lat"]].to_numpy() for each in (train, test))
    trend, trend_to = (np.column_stack([np.ones(len(xy)), xy - at.mean(axis=0)]) for xy in (at, to))
    model = GPModel(gp_coords=at, cov_function="exponential", gp_approx="vecchia", num_neighbors=20)
    model.fit(y=train["temperature"].to_numpy(), X=trend)
    model.set_prediction_data(num_neighbors_pred=40)
    found = model.predict(gp_coords_pred=to, X_pred=trend_to, predict_var=True)
    mean, reach = found["mu"], 1.96 * np.sqrt(found["var"])
    return _scores(mean, mean - reach, mean + reach, test["temperature"].to_numpy())


def non_detects(_: Path) -> list[float]:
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


JOBS = {
    "satellite": satellite,
    "satellite, seed 2": lambda data: satellite(data, 2),
    "satellite, spread auto": lambda data: satellite(data, spread="auto"),
    "satellite, GPBoost": gpboost,
    "non-detects": non_detects,
}


def timed(job: str, data: Path) -> list[str]:
    """Run a job in a process of its own, and return its row."""
    began, command = time.monotonic(), [sys.executable, __file__, "--data", data, "--child", job]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, megabytes, rmse, score, coverage = json.loads(output.splitlines()[-1])
    figures = f"{rmse:.3f}", f"{score:.2f}", f"{coverage:.1%}"
    return [job, *figures, f"{seconds:.0f}", f"{time.monotonic() - began:.0f}", f"{megabytes:.0f}"]


def main() -> None:
    options = parser(__doc__, data=True)
    options.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    options.add_argument("--child", choices=JOBS, help="run one job in this process")
    given = options.parse_args()
    if given.child:
        scores, used = JOBS[given.child](given.data), resource.getrusage(resource.RUSAGE_SELF)
        print(json.dumps([used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, *scores]))
        return
    jobs = [job for job in given.only if "GPBoost" not in job or find_spec("gpboost")]
    header = ["job", "RMSE", "interval score", "coverage", "CPU s", "wall s", "MB"]
    print_table(header, (timed(job, given.data) for job in jobs))


if __name__ == "__main__":
    main()
