"""Our design for the Hunter Valley, scored by our criterion and by the book's.

D. Brus, Spatial Sampling with R (2022), chapter 24, adds 10 sites to 90 by minimising the mean
estimation-adjusted criterion (MEAC). It is computed here from its definition, without netdesign.
"""

from __future__ import annotations

import numpy as np
from common import parser, print_table
from scipy.spatial.distance import cdist

import netdesign as nd

SHARE, RANGE = 0.8, 200.0  # The spatial part of a total sill of 1, and the range in metres.
STEP = 0.01  # The book takes derivatives by forward differences of 1%.
BOOK_MEAC = 0.80765
SEEDS = range(1, 6)


def kriging(sites: np.ndarray, targets: np.ndarray, share: float, range_: float) -> tuple:
    """Return the sites' covariance, the weights, and the variance for a new measurement."""
    count = len(sites)
    covariance = share * np.exp(-cdist(sites, sites) / range_) + (1 - share) * np.eye(count)
    system = np.block([[covariance, np.ones((count, 1))], [np.ones((1, count)), 0]])
    sides = np.vstack([share * np.exp(-cdist(sites, targets) / range_), np.ones(len(targets))])
    solution = np.linalg.solve(system, sides)
    return covariance, solution[:count], 1 - (solution * sides).sum(axis=0)


def meac(sites: np.ndarray, targets: np.ndarray) -> float:
    """Return the mean of s + a + Var(s)/(2s): s is the variance, and a what estimation adds."""
    at = covariance, _, variance = kriging(sites, targets, SHARE, RANGE)
    nudged = (
        kriging(sites, targets, SHARE * (1 + STEP), RANGE),
        kriging(sites, targets, SHARE, RANGE * (1 + STEP)),
    )
    # Slopes in the logs of the two parameters; the criterion does not depend on that choice.
    d_covariance, d_weights, d_variance = (
        np.array([each[part] - at[part] for each in nudged]) / STEP for part in range(3)
    )
    scaled = np.linalg.solve(covariance, d_covariance)
    uncertainty = np.linalg.inv(np.einsum("iab,jba->ij", scaled, scaled) / 2)
    added = np.einsum("ij,iat,jat->t", uncertainty, d_weights, covariance @ d_weights)
    doubt = np.einsum("ij,it,jt->t", uncertainty, d_variance, d_variance)
    return float(np.mean(variance + added + doubt / (2 * variance)))


def main() -> None:
    options = parser(__doc__, data=True)
    if (data := options.parse_args().data) is None:
        options.error("--data is needed")
    folder = data / "hunter_valley"
    stations = nd.Stations.read(folder / "stations.csv", crs="local")
    region = nd.Region.read(folder / "grid.csv", crs="local")
    targets = nd.Points.read(folder / "targets.csv", crs="local")
    model = nd.SpatialModel(assumed={"variance": SHARE, "range": RANGE, "nugget": 1 - SHARE})
    lattice = nd.Points.read(folder / "candidates.csv", crs="local")

    def row(name: str, **settings: object) -> list[str]:
        planner = nd.Planner(model, region, stations=stations, targets=targets, **settings)
        plans = [planner.optimize(add=10, seed=seed, workers=1) for seed in SEEDS]
        scores = [(meac(p.sites[["x", "y"]].to_numpy(), targets.xy), p.after) for p in plans]
        spans = np.sort(scores, axis=0)[[0, -1]].T
        return [name, "{:.5f} to {:.5f}".format(*spans[0]), "{:.4f} to {:.4f}".format(*spans[1])]

    print_table(
        ["design", "the book's criterion (MEAC)", "ours (interval length)"],
        [
            ["the book's, as published", f"{BOOK_MEAC:.5f}", ""],
            row("ours, anywhere in the region"),
            row("ours, on the book's 50 m lattice", candidates=lattice),
        ],
    )


if __name__ == "__main__":
    main()
