"""What "auto" costs where nothing calls for it: Gaussian fields with one spread.

Random sites in the unit square; the signal at 32 other places is scored exactly, given the data.
The first row is Smith's experiment, as in coverage.py; the others have an exponential covariance
(range 0.3, nugget 0.2). The mean is four standard deviations above zero, so transforms are tried.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from common import parser, print_table, ratio_with_error, remembered, replicate, with_error

import netdesign as nd
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.locations import Predictands, Sites
from netdesign.models.verification import Experiment, expected_measures

SMITH = nd.SpatialModel("exponential_power", trend="linear", fixed={"nugget": 0})
#: The model, its true parameters, the sites and the fields.
SETTINGS = {
    "Smith's 16 sites": (SMITH, {"power": 1.0, "nugget": 0.0}, 15, 400),
    **{
        f"{count} sites": (nd.SpatialModel(), {"nugget": 0.2}, count, fields)
        for count, fields in ((16, 400), (25, 400), (50, 250), (100, 150))
    },
}
MOST_CALIBRATED = 25


def one_field(name: str, seed: int) -> np.ndarray:
    """Return length, coverage, interval score and whether the model changed, for four ways."""
    model, values, count, _ = SETTINGS[name]
    rng = np.random.default_rng([seed, count])
    points = rng.random((count + 32, 2))
    trend = np.column_stack([np.ones(len(points)), points])[:, : 1 + 2 * (model.trend == "linear")]
    experiment = Experiment(
        Kernel(model.family, {"variance": 1.0, "range": 0.3, **values}),
        Sites.at(points[:count], trend[:count]),
        Predictands.at(points[count:], trend[count:]),
    )
    data = 4 + experiment.draw(rng)
    truth, stations = experiment.true_law(data), nd.Stations.from_arrays(points[:count], data)

    def measures(field: nd.Field, method: str = "auto") -> np.ndarray:
        found = field.distribution(points[count:], method=method)
        return expected_measures(found.quantile(0.025), found.quantile(0.975), truth, 0.95).mean(1)

    plain = model.fit(stations)
    rows = [[*measures(plain), False]]
    spread = replace(model, spread="auto")
    family = "auto" if model.covariance == "exponential" else model.covariance
    everything = replace(spread, transform="auto", covariance=family)
    for field in (replace(plain, model=spread), everything.fit(stations)):
        changed = field.spread is not None or field.model != spread
        rows.append([*measures(field), True] if changed else rows[0])
    calibrated = measures(plain, "calibrated") if count <= MOST_CALIBRATED else np.full(3, np.nan)
    return np.array([*rows, [*calibrated, True]])


def main() -> None:
    options, rows = parser(__doc__, cache=True).parse_args(), []
    for name, (*_, fields) in SETTINGS.items():
        work = partial(replicate, one_field, name, fields, options.workers)
        found = remembered(options.cache, f"stationary {name}", work)
        row = [name, fields, with_error(found[:, 0, 1], 1, 100)]
        for way in found.swapaxes(0, 1)[1:]:
            cost = ratio_with_error(way[:, 2], found[:, 0, 2])
            changed = "" if way[:, 3].all() else f" ({way[:, 3].mean():.1%})"
            row += (
                ["", ""]
                if np.isnan(way).any()
                else [f"{100 * way[:, 1].mean():.1f}", cost + changed]
            )
        rows.append(row)
    ways = ("spread auto", "all auto", "calibrated")
    header = [heading for way in ways for heading in (f"{way}: coverage", "score, %")]
    print_table(["network", "fields", "coverage, %", *header], rows)


if __name__ == "__main__":
    main()
