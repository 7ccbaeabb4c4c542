"""Whole runs on simulated daily records.

A tenth of the values are missing. Each run closes ten stations and opens ten, maps and reports; on
records it also back-tests.
"""

import sys

import numpy as np
import pandas as pd
from measuring import command
from scipy.spatial.distance import cdist

SCENARIO = """crs = "local"
[stations]
file = "daily.csv"
value = "value"
time = "date"
[design]
add = 10
remove = 10
prior = "weak"
basis = "{}"
"""


def write_records(path, count, days):
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 1000, (count, 2))
    factor = np.linalg.cholesky(
        np.exp(-cdist(xy, xy) / 250) + np.diag(rng.uniform(0.02, 0.3, count))
    )
    values = 40 + factor @ (
        2 * rng.standard_normal((count, 1)) + 5 * rng.standard_normal((count, days))
    )
    table = pd.DataFrame({"id": range(count), "x": xy[:, 0].round(2), "y": xy[:, 1].round(2)})
    table = table.merge(pd.DataFrame({"date": pd.date_range("2022-01-01", periods=days)}), "cross")
    table.assign(value=values.ravel().round(2))[rng.random(values.size) > 0.1].to_csv(
        path, index=False
    )


def records(data, scratch):
    """Yield a row for each size."""
    for count, days in [(150, 365), (1000, 730)]:
        write_records(scratch / "daily.csv", count, days)
        runs = {}
        for basis in ("records", "means")[: 2 if count == 150 else 1]:
            (path := scratch / "daily.toml").write_text(SCENARIO.format(basis))
            runs[basis] = command(
                sys.executable, "-m", "netdesign", "run", path, "--out", scratch / "daily"
            )
        if count == 150:
            smaller, baseline, name = runs["records"], runs["means"], "by means"
        else:
            baseline, name = smaller, "the row above"
        ratio = f"{runs['records'].seconds / baseline.seconds:.1f}× the time"
        yield runs["records"].row(
            f"{count:,} stations by {days} days, close 10 and add 10",
            f"{name}, {baseline.time}",
            ratio,
        )
