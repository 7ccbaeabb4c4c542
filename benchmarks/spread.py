"""Intervals with ``spread = "auto"`` against one spread, at held-out stations of measured networks.

Each split fits an exponential covariance to some stations and predicts up to 1,000 of the others'
measurements. Thirds are by the local spread of the fitted stations, whether or not auto uses it.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from common import measured, parser, print_table, ratio_with_error, remembered, replicate

import netdesign as nd
from netdesign.models.locations import Predictands
from netdesign.models.prediction.rescaled import Rescaled
from netdesign.models.validation import interval_score

ELEMENTS = ("As", "Cd", "Cu", "Ni", "Pb", "Zn")
#: Stations fitted, and splits.
SIZES = {"rainfall": (400, 6), "US": (430, 6), "Walker": (400, 6), "Meuse": (124, 30)}
SIZES |= {"ozone": (123, 30), "Kola": (300, 4)}


def one_split(setting: tuple[nd.Stations, str, int], seed: int) -> np.ndarray:
    """Return, with one spread and with auto: both interval scores, three coverages, and use."""
    stations, transform, count = setting
    order = np.random.default_rng(seed).permutation(len(stations))
    field = nd.SpatialModel(transform=transform).fit(stations.select(order[:count]))
    held = stations.select(order[count : count + 1000])
    targets = Predictands.at(field.frame.to_space(held.xy), measurement=True)
    # One integration serves both: a predictor with a spread takes this same step after it.
    constant = auto = field.predictor().predict(targets)
    if (spread := field.spread_evidence.chosen("auto")) is not None:
        auto = Rescaled(constant, spread.of(targets), spread.degrees)
    calm, _, rough = np.array_split(field.spread_evidence.local.of(targets).argsort(), 3)
    observed, rows = field.transform.forward(held.values), []
    for predictive in (constant, auto):
        limits = predictive.quantile(0.025), predictive.quantile(0.975)
        inside = (limits[0] <= observed) & (observed <= limits[1])
        scores = (
            interval_score(*limits, observed, 0.95).mean(),
            interval_score(*map(field.transform.inverse, limits), held.values, 0.95).mean(),
        )
        coverages = inside.mean(), inside[calm].mean(), inside[rough].mean()
        rows.append([*scores, *coverages, predictive is not constant])
    return np.array(rows)


def main() -> None:
    options = parser(__doc__, data=True, cache=True).parse_args()
    results, rows = [], []
    for name, (stations, transform) in measured(options.data, ELEMENTS).items():
        count, splits = SIZES[name.split()[0].rstrip(",")]
        work = partial(replicate, one_split, (stations, transform, count), splits, options.workers)
        found = remembered(options.cache, f"spread {name}", work)
        results.append(means := found.mean(axis=0))
        rows.append(
            [
                name,
                f"{count} × {splits}",
                f"{means[1, 5]:.0%}",
                f"{means[0, 0]:.4g} → {means[1, 0]:.4g}",
                *(ratio_with_error(found[:, 1, i], found[:, 0, i]) for i in (0, 1)),
                *(f"{100 * old:.1f} → {100 * new:.1f}" for old, new in means.T[2:5]),
            ]
        )
    table = np.array(results)
    for name, part in {"mean of the first three": table[:3], "mean of all": table}.items():
        changes = (part[:, 1, :2] / part[:, 0, :2] - 1).mean(axis=0)
        coverages = (f"{old:.1f} → {new:.1f}" for old, new in 100 * part.mean(axis=0).T[2:5])
        rows.append([name, "", "", "", *(f"{100 * each:+.1f}" for each in changes), *coverages])
    header = ["data", "fitted × splits", "auto departs", "interval score", "change, %"]
    print_table([*header, "in the data's units, %", "coverage, %", "calm", "rough"], rows)


if __name__ == "__main__":
    main()
