"""Whether modelling non-detects and unequal instruments beats the usual shortcuts.

Both experiments simulate an exponential field (variance 1, range 0.25) at 60 random stations, and
score 95% intervals for the signal at 200 other points.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from common import parser, print_table, replicate, with_error
from scipy.spatial.distance import cdist

import netdesign as nd
from netdesign.models.validation import interval_score

STATIONS, TARGETS = 60, 200


def simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """Return the stations, their signal, the targets and theirs."""
    points = 1000 * rng.random((STATIONS + TARGETS, 2))
    signal = np.linalg.cholesky(np.exp(-cdist(points, points) / 250)) @ rng.standard_normal(
        len(points)
    )
    table = pd.DataFrame(
        {
            "id": [f"s{i}" for i in range(STATIONS)],
            "x": points[:STATIONS, 0],
            "y": points[:STATIONS, 1],
        }
    )
    return table, signal[:STATIONS], points[STATIONS:], signal[STATIONS:]


def scores(limits: pd.DataFrame, truth: np.ndarray) -> list[float]:
    """Return RMSE, coverage and interval score."""
    lower, median, upper = (limits[name].to_numpy() for name in ("lower", "median", "upper"))
    covered = (lower <= truth) & (truth <= upper)
    return [
        np.sqrt(np.mean((median - truth) ** 2)),
        covered.mean(),
        interval_score(lower, upper, truth, 0.95).mean(),
    ]


def non_detects(spread: float, seed: int) -> list[list[float]]:
    """Hide the lowest 30% of lognormal values, whose logs are `spread` times the field.

    The field has a nugget of 0.1, and scores are in its own unit.
    """
    rng = np.random.default_rng(seed)
    table, signal, targets, truth = simulate(rng)
    values = np.exp(spread * (signal + rng.normal(0, 0.1**0.5, STATIONS)))
    limit = np.quantile(values, 0.3)
    versions = [
        [f"<{limit}" if value < limit else str(value) for value in values],
        np.where(values < limit, limit / 2, values),
        values,
    ]
    fields = (
        nd.SpatialModel(transform="log").fit(
            nd.Stations(table.assign(v=each), value="v", crs="local")
        )
        for each in versions
    )
    return [scores(np.log(field.predict(targets)) / spread, truth) for field in fields]


def instruments(_: None, seed: int) -> list[list[float]]:
    """Four replicates per station, from instruments whose precisions are Gamma(1.5) with mean 1."""
    rng = np.random.default_rng(seed)
    table, signal, targets, truth = simulate(rng)
    sd = rng.gamma(1.5, 1 / 1.5, STATIONS) ** -0.5
    repeats = signal[:, None] + sd[:, None] * rng.standard_normal((STATIONS, 4))
    rows = nd.Stations(
        table.loc[table.index.repeat(4)].assign(v=repeats.ravel()), value="v", crs="local"
    )
    model = nd.SpatialModel()
    fields = [
        model.fit(rows, averaging="replicates"),
        model.fit(rows, averaging="plain"),
        model.fit(rows.replace(error_variance=repeats.var(axis=1, ddof=1) / 4), averaging="plain"),
        model.fit(rows.replace(error_variance=sd**2 / 4), averaging="plain"),
    ]
    return [scores(field.predict(targets), truth) for field in fields]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--fields", type=int, default=100)
    fields = options.parse_args().fields
    hidden = ["censored", "half the limit", "nothing hidden"]
    noisy = ["shrunken variances", "one common nugget", "raw sample variances", "true variances"]
    for title, experiment, setting, names in [
        ("non-detects, log sd 1", non_detects, 1.0, hidden),
        ("non-detects, log sd 2", non_detects, 2.0, hidden),
        ("instruments", instruments, None, noisy),
    ]:
        found = replicate(experiment, setting, fields)
        print_table(
            [
                title,
                "RMSE",
                "RMSE less the first row's",
                "coverage, %",
                "interval score",
            ],
            (
                [
                    name,
                    f"{own[:, 0].mean():.3f}",
                    with_error(own[:, 0] - found[:, 0, 0]),
                    with_error(own[:, 1], 1, 100),
                    f"{own[:, 2].mean():.2f}",
                ]
                for name, own in zip(names, found.swapaxes(0, 1), strict=True)
            ),
        )


if __name__ == "__main__":
    main()
