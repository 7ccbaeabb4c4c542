"""Coverage of 95% intervals at held-out stations: ten folds, each with its own fit."""

from __future__ import annotations

import numpy as np
from common import SCENARIOS, complete_pm25, parser, print_table, replicate

import netdesign as nd
from netdesign.models.validation import interval_score

FOLDS = 10
METHODS = ("plug_in", "auto")


def one_fold(setting: tuple[nd.SpatialModel, nd.Stations], fold: int) -> np.ndarray:
    """Return each method's sums of hits, squared errors and interval scores, and the count."""
    model, stations = setting
    held = np.random.default_rng(1).permutation(len(stations)) % FOLDS == fold
    field, observed = model.fit(stations.select(~held)), stations.values[held]
    rows = []
    for method in METHODS:
        found = field.predict(stations.select(held), of="measurement", method=method)
        lower, median, upper = (found[name].to_numpy() for name in ("lower", "median", "upper"))
        hits, scores = (
            (lower <= observed) & (observed <= upper),
            interval_score(lower, upper, observed, 0.95),
        )
        rows.append([hits.sum(), np.square(median - observed).sum(), scores.sum()])
    return np.array(rows) / len(stations)


def main() -> None:
    data = parser(__doc__, data=True).parse_args().data
    path = SCENARIOS / "midwest_ozone" / "ozone_daily.csv"
    ozone = nd.Stations.read(path, value="ozone", time="date", crs="EPSG:4326")
    meuse = nd.Scenario(SCENARIOS / "meuse" / "scenario.toml")
    zinc = nd.SpatialModel(transform="log", covariates=meuse.model.covariates)
    cases = {
        "ozone, station means": (nd.SpatialModel(), ozone),
        "Meuse zinc, log, √distance": (zinc, meuse.sources.stations),
    }
    if data is not None:
        cases["US PM2.5"] = nd.SpatialModel(), complete_pm25(data)
    print_table(
        ["data", "stations", "method", "coverage", "RMSE", "interval score"],
        (
            [name, len(case[1]), method, f"{hits:.1%}", f"{squares**0.5:.3g}", f"{score:.4g}"]
            for name, case in cases.items()
            for method, (hits, squares, score) in zip(
                METHODS, replicate(one_fold, case, FOLDS).sum(axis=0), strict=True
            )
        ),
    )


if __name__ == "__main__":
    main()
