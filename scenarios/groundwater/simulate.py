"""Writes simulated_wells.csv: a benzene and toluene plume, sampled quarterly on uneven dates."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

WELLS, ROUNDS, LIMIT = 24, 28, 1.0

rng = np.random.default_rng(7)
xy = np.round(rng.uniform([0, 0], [400, 240], (WELLS, 2)), 1)
xy[:5] = np.round(rng.normal([110, 120], [35, 18], (5, 2)), 1)  # Wells cluster at the source.
downstream, across = xy[:, 0] - 100, xy[:, 1] - 120
plume = 6.5 - np.where(downstream > 0, downstream / 75, -downstream / 25) - (across / 65) ** 2
root = np.linalg.cholesky(0.25 * np.exp(-cdist(xy, xy) / 120) + 0.03 * np.eye(WELLS))
years = np.arange(ROUNDS) / 4
# The water table rises each spring, and reaches the smear zone only at some wells.
smeared = rng.random(WELLS) < 0.4
shared = plume[:, None] - 0.08 * years + np.outer(smeared, 0.7 * np.sin(2 * np.pi * years))
shared += root @ rng.standard_normal((WELLS, ROUNDS))
rounds = pd.date_range("2019-01-10", periods=ROUNDS, freq=pd.DateOffset(months=3))
table = pd.DataFrame(
    {
        "well": np.repeat([f"MW-{number:02}" for number in range(1, WELLS + 1)], ROUNDS),
        "x": np.repeat(xy[:, 0], ROUNDS),
        "y": np.repeat(xy[:, 1], ROUNDS),
        "date": np.tile(rounds, WELLS) + pd.to_timedelta(rng.integers(0, 12, shared.size), "D"),
    }
)
for name, shift in {"benzene": 0.0, "toluene": 0.8}.items():
    values = np.exp(shared + shift + 0.7 * root @ rng.standard_normal(shared.shape)).ravel()
    table[name] = [
        f"{float(f'{value:.3g}'):g}" if value >= LIMIT else f"<{LIMIT:g}" for value in values
    ]
abandoned = (table["well"] == "MW-24") & (table["date"] > "2021")
table = table[(rng.random(len(table)) > 0.08) & ~abandoned]
table.to_csv(Path(__file__).with_name("simulated_wells.csv"), index=False, lineterminator="\n")
