"""Writes simulated rain gauges in a valley: their places, yearly totals and the elevation."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

GAUGES, YEARS, CELL = 36, range(2014, 2026), 1000
WIDTH, HEIGHT = 60_000, 40_000

folder, rng = Path(__file__).parent, np.random.default_rng(3)


def ground(x, y):
    """A valley that runs west to east, between two ridges."""
    across = (y - 20_000 - 5000 * np.sin(x / 9000)) / 14_000
    return np.round(300 + x / 200 + 1100 * (1 - np.exp(-(across**2))))


def field(xy, variance, length, count):
    covariance = variance * (np.exp(-cdist(xy, xy) / length) + 0.05 * np.eye(len(xy)))
    return np.linalg.cholesky(covariance) @ rng.standard_normal((len(xy), count))


# Most gauges stand where people live, on the valley floor.
xy = np.round(np.c_[rng.uniform(0, WIDTH, GAUGES), rng.triangular(0, 20_000, HEIGHT, GAUGES)])
ids = [f"G{number:02}" for number in range(1, GAUGES + 1)]
level = np.log(650) + ground(*xy.T)[:, None] / 1800 + field(xy, 0.02, 15_000, 1)
totals = np.round(
    np.exp(level + rng.normal(0, 0.12, len(YEARS)) + field(xy, 0.006, 20_000, len(YEARS)))
)
totals[rng.random(totals.shape) < 0.05] = -9999

pd.DataFrame({"gauge": ids, "x": xy[:, 0], "y": xy[:, 1]}).to_csv(
    folder / "gauges.csv", index=False, float_format="%d"
)
rain = pd.DataFrame(totals.astype(int), pd.Index(ids, name="gauge"), YEARS)
rain.to_csv(folder / "simulated_rain.csv")
x, y = np.meshgrid(np.arange(CELL / 2, WIDTH, CELL), np.arange(HEIGHT - CELL / 2, 0, -CELL))
header = f"ncols {x.shape[1]}\nnrows {x.shape[0]}\nxllcorner 0\nyllcorner 0\ncellsize {CELL}"
np.savetxt(folder / "elevation.asc", ground(x, y), "%d", header=header, comments="")
