"""Iterations, accuracy and speed of the gamma shape approximation, on Miller's (2018) grid.

Run ``python benchmarks/gamma_shape.py``.
"""

from __future__ import annotations

import time
import timeit

import numpy as np
import pandas as pd

from netdesign.arrays import Floats
from netdesign.models.supporting.gamma_shape import gamma_shape_conditional

DECADES = 10.0 ** np.arange(-6, 7)
DATA_SETS = 5
QUANTILES = 2_000
SHAPES = 10_000


def log_gamma_draws(shape: Floats, mean: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Draw log x by ``Gamma(a) = Gamma(a + 1) · U^(1/a)``, which cannot underflow."""
    shapes = np.repeat(shape[..., None], n, axis=-1)
    standard = np.log(rng.standard_gamma(shapes + 1)) - rng.exponential(1 / shapes)
    return standard + np.log(mean / shape)[..., None]


def run_grid() -> None:
    rng = np.random.default_rng(1)
    shape, mean, ratio, _ = np.meshgrid(DECADES, DECADES, [0.5, 1, 2], np.arange(DATA_SETS))
    counts, worst = {}, {}
    for prior in (1, 0.1, 0.01):
        iterations = []
        for n in (1, 10, 100):
            log_x = log_gamma_draws(shape, mean, n, rng)
            law = gamma_shape_conditional(None, ratio * mean, prior, prior, log_x=log_x)
            iterations.append(law.iterations)
            distances = vars(law.distances(QUANTILES))
            worst[n, prior] = {name: each.mean(axis=-1).max() for name, each in distances.items()}
        counts[f"a0 = {prior}"] = pd.Series(np.ravel(iterations)).value_counts()
    table = pd.DataFrame(counts).fillna(0).astype(int).sort_index()
    print(f"Runs by number of iterations, {table.to_numpy().sum():,} in all\n{table}\n")
    print(f"Worst mean distance over {DATA_SETS} data sets, by n and a0")
    print(pd.DataFrame(worst).T.sort_index().round(5).to_string())


def time_updates() -> None:
    rng = np.random.default_rng(1)
    shapes = rng.lognormal(size=SHAPES)
    log_x = log_gamma_draws(shapes, np.ones(SHAPES), 10, rng)

    def together() -> None:
        gamma_shape_conditional(log_x=log_x).metropolis(shapes, rng)

    def one_by_one() -> None:
        for row, shape in zip(log_x, shapes, strict=True):
            gamma_shape_conditional(log_x=row).metropolis(shape, rng)

    call, loop = (
        min(timeit.repeat(update, timer=time.process_time, number=1, repeat=3))
        for update in (together, one_by_one)
    )
    print(
        f"\nExact update of {SHAPES:,} shapes: {1000 * call:.1f} ms in one call, "
        f"{1000 * loop:.0f} ms in a loop, {loop / call:.0f} times faster"
    )


if __name__ == "__main__":
    run_grid()
    time_updates()
