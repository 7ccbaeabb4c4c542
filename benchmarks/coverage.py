"""Coverage of 95% intervals in Smith's (2004) 16-site experiment, and on networks with a nugget.

Each field has 15 random sites in the unit square and a linear trend; variance, range and power
are estimated. Any further random point can be the 16th site, so each fit is scored at 32 of them,
by the exact probability that the interval holds the truth given the data.
"""

from __future__ import annotations

import numpy as np
from common import parser, print_table, replicate, with_error

from netdesign.models.covariances.kernel import Kernel
from netdesign.models.covariances.powers import Exponential, ExponentialPower
from netdesign.models.locations import Predictands, Sites
from netdesign.models.verification import Experiment

METHODS = ("plug_in", "laplace", "auto", "calibrated")


def one_field(setting: tuple[Kernel, int], seed: int) -> np.ndarray:
    """Return length, coverage and interval score by method, and whether the fit was on a bound."""
    kernel, count = setting
    points = np.random.default_rng([seed, 16]).random((count + 32, 2))
    trend = np.column_stack([np.ones(len(points)), points])
    sites, targets = (
        Sites.at(points[:count], trend[:count]),
        Predictands.at(points[count:], trend[count:]),
    )
    measures, on_bound = Experiment(kernel, sites, targets, METHODS).replicate(seed)
    return np.column_stack([measures.mean(axis=2), np.full(len(METHODS), on_bound)])


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--fields", type=int, default=600)
    fields = options.parse_args().fields
    base = {"variance": 1.0, "range": 0.3}
    settings = {
        f"16 sites, power {power}": (
            Kernel(ExponentialPower(), {**base, "power": power, "nugget": 0.0}, (*base, "power")),
            15,
        )
        for power in (0.5, 1.0, 1.5)
    }
    settings["31 sites, exponential, nugget 0.2"] = (
        Kernel(Exponential(), {**base, "nugget": 0.2}, (*base, "nugget")),
        30,
    )
    results = {name: replicate(one_field, setting, fields) for name, setting in settings.items()}
    print_table(
        ["coverage, %", *METHODS, "fits on a bound", "laplace, interior fits only"],
        (
            [
                name,
                *(with_error(column, 1, 100) for column in found[:, :, 1].T),
                f"{found[:, 0, 3].mean():.0%}",
                with_error(found[found[:, 0, 3] == 0, 1, 1], 1, 100),
            ]
            for name, found in results.items()
        ),
    )
    print_table(
        ["length / interval score", *METHODS],
        (
            [name, *(f"{row[0]:.2f} / {row[2]:.2f}" for row in found.mean(axis=0))]
            for name, found in results.items()
        ),
    )


if __name__ == "__main__":
    main()
