"""Simulated intervals on our design and on kriging-variance, space-filling and random ones.

Thirty sites in the unit square, a constant mean, and the signal at 400 targets. Variance, range
and nugget are refitted in every simulated field. The random row pools ten random designs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import parser, print_table

import netdesign as nd

SITES = 30
SETTINGS = {
    "exponential, range 0.1, nugget 0.1": (nd.Exponential(), 0.1, 0.1),
    "exponential, range 0.3, nugget 0.3": (nd.Exponential(), 0.3, 0.3),
    "Matérn 1.5, range 0.4, nugget 0.05": (nd.Matern(smoothness=1.5), 0.4, 0.05),
}
CRITERIA = ("interval_length", "kriging_variance", "space_filling")


def rows(fields: int) -> Iterator[list[str]]:
    """Yield a row per setting and design."""
    region = nd.Region.from_bounds([0, 0, 1, 1])
    for name, (family, length, nugget) in SETTINGS.items():
        model = nd.SpatialModel(
            family, assumed={"variance": 1.0, "range": length, "nugget": nugget}
        )
        planners = {
            each: nd.Planner(model, region, targets=nd.Targets(count=400), criterion=each)
            for each in CRITERIA
        }
        designs = {
            each: [planner.optimize(add=SITES).places.xy] for each, planner in planners.items()
        }
        designs["random"] = list(np.random.default_rng(1).random((10, SITES, 2)))
        for design, networks in designs.items():
            tables = [
                planners[CRITERIA[0]].verify(xy, replicates=fields // len(networks), seed=seed)
                for seed, xy in enumerate(networks, 1)
            ]
            table = pd.concat(tables).groupby("interval").mean()
            table[[column for column in table if column.endswith("_error")]] /= np.sqrt(len(tables))
            bayes = table.loc["bayesian"]
            yield [
                name,
                design,
                f"{np.mean([each.attrs['matching_length'] for each in tables]):.3g}",
                f"{bayes['length']:.2f} ± {bayes['length_error']:.2f}",
                f"{100 * bayes['coverage']:.1f} ± {100 * bayes['coverage_error']:.1f}",
                f"{bayes['interval_score']:.2f} ± {bayes['interval_score_error']:.2f}",
                f"{100 * table.loc['plug_in', 'coverage']:.1f}",
            ]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--fields", type=int, default=300)
    header = [
        "covariance",
        "design",
        "criterion",
        "length",
        "coverage, %",
        "interval score",
        "plug-in coverage, %",
    ]
    print_table(header, rows(options.parse_args().fields))
