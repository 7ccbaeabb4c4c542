"""The time and memory of whole runs on simulated daily records, as ratios to planning by means.

A tenth of the values are missing. Each run closes ten stations and opens ten, maps and reports; on
records it also back-tests.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table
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


def measured(folder, basis):
    """Return wall seconds, CPU seconds and the peak megabytes of one process that does it all."""
    (path := folder / "scenario.toml").write_text(SCENARIO.format(basis))
    command = [sys.executable, "-m", "netdesign", "run", path, "--workers", "1"]
    began = time.monotonic()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"The run by {basis} failed.")
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def rows(sizes):
    for count, days in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_records(Path(folder, "daily.csv"), count, days)
            records, means = (measured(Path(folder), basis) for basis in ("records", "means"))
        yield (
            f"{count:,} by {days}",
            *(f"{each:.0f}" for each in records),
            f"{records[1] / means[1]:.1f}",
        )


if __name__ == "__main__":
    parser(__doc__).parse_args()
    header = ["stations by days", "seconds", "CPU seconds", "MB", "CPU over that by means"]
    print_table(header, rows([(150, 365), (1000, 730)]))
