"""How close each optimizer comes to exhaustive search, on small problems with mixed constraints.

All minimise the expected interval length. The exit status is 1 if annealing finds fewer than 95%
of the optima, or is ever more than 0.5% worse.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netdesign.errors import InputError
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.covariances.powers import Exponential
from netdesign.models.criteria.base import Setting
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.objective import DesignObjective
from netdesign.models.locations import Predictands, Sites
from netdesign.optimizers import (
    Annealing,
    Exchange,
    Exhaustive,
    Greedy,
    Optimizer,
    Problem,
    Zone,
)

Array = NDArray[np.float64]
Case = tuple[DesignObjective, Problem]

DECISIONS = ("add", "remove", "move", "budget", "budget and closing")
PLANS = range(50, 60_000)
MATCH = 1e-9
LEAST_MATCHED = 0.95
MOST_EXCESS = 0.005


def interval_length(
    pool: Array, targets: Array, values: tuple[float, float, float], weights: Array | None = None
) -> DesignObjective:
    """The criterion under an exponential covariance with this variance, range and nugget."""
    parameters = dict(zip(("variance", "range", "nugget"), values, strict=True))
    kernel = Kernel(Exponential(), parameters, tuple(parameters))
    setting = Setting(kernel, Sites.at(pool), Predictands.at(targets), weights)
    return DesignObjective(IntervalLength(), setting)


def small_case(seed: int) -> Case:
    """One kind of decision on 25 to 50 sites; each other constraint applies half the time."""
    rng = np.random.default_rng(seed)
    decision = DECISIONS[seed % len(DECISIONS)]
    stations = int(rng.integers(18, 25) if decision == "remove" else rng.integers(10, 15))
    size = stations + int(rng.integers(24, 37) if decision == "add" else rng.integers(14, 21))
    points, existing = rng.random((size, 2)), np.arange(size) < stations
    opening, closing = int(rng.integers(2, 4)), int(rng.integers(1, 3))
    opened, closed = {
        "add": ((opening + 1,) * 2, (0, 0)),
        "remove": ((0, 0), (closing + 3,) * 2),
        "move": ((opening,) * 2, (closing,) * 2),
        "budget": ((0, size), (0, 0)),
        "budget and closing": ((0, size), (0, closing)),
    }[decision]
    costs = np.where(existing, rng.uniform(0.5, 2, size), rng.uniform(1, 4, size))
    spare = 2.2 * opened[0] - 1.2 * closed[0] if opened[0] == opened[1] else 7 - 1.5 * closed[1]
    has_budget = "budget" in decision or rng.random() < 0.5
    west, south = np.flatnonzero(points[:, 0] < 0.5), np.flatnonzero(points[:, 1] < 0.4)
    zones = [
        Zone("west", west, least=max(existing[west].sum() + (1 if opened[1] else -2), 0)),
        Zone("south", south, most=existing[south].sum() + int(rng.integers(0, 2))),
    ]
    problem = Problem(
        points,
        existing,
        opened,
        closed,
        protected=existing & (rng.random(size) < rng.choice([0, 0.3])),
        costs=costs,
        budget=costs[existing].sum() + spare if has_budget else None,
        min_spacing=rng.choice([0, rng.uniform(0.05, 0.18)]),
        zones=zones if rng.random() < 0.5 else (),
    )
    values = (1.0, rng.uniform(0.15, 0.6), rng.uniform(0.02, 0.3))
    return interval_length(points, rng.random((40, 2)), values), problem


def solved_small_cases(first_seed: int = 0) -> Iterator[tuple[int, Case, float]]:
    """Yield the cases that are feasible, not trivial and small enough, with their optimum."""
    for seed in itertools.count(first_seed):
        case = small_case(seed)
        try:
            exact = Exhaustive(max_plans=PLANS.stop).search(*case, seed=seed)
        except InputError:
            continue
        if exact.evaluations in PLANS:
            yield seed, case, exact.value


def compare_with_exhaustive(count: int, first_seed: int) -> bool:
    """Print each optimizer's record on small problems, and say whether annealing met its bar."""
    optimizers: list[Optimizer] = [Greedy(), Exchange(), Annealing()]
    rows = []
    for seed, case, optimum in itertools.islice(solved_small_cases(first_seed), count):
        for optimizer in optimizers:
            result = optimizer.search(*case, seed=seed)
            rows.append((type(optimizer).__name__, result.value / optimum - 1, result.seconds))
    print(f"{count} problems\n{'optimizer':<12}{'optimal':>9}{'worst excess':>14}{'seconds':>9}")
    table = pd.DataFrame(rows, columns=["optimizer", "excess", "seconds"])
    for name, runs in table.groupby("optimizer", sort=False):
        matched, worst = (runs.excess < MATCH).mean(), runs.excess.max()
        print(f"{name:<12}{matched:>9.1%}{worst:>14.3%}{runs.seconds.mean():>9.2f}")
    excess = table.excess[table.optimizer == "Annealing"]
    return bool((excess < MATCH).mean() >= LEAST_MATCHED and excess.max() <= MOST_EXCESS)


def main() -> int:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--problems", type=int, default=60)
    options.add_argument("--first-seed", type=int, default=1000)
    chosen = options.parse_args()
    return int(not compare_with_exhaustive(chosen.problems, chosen.first_seed))


if __name__ == "__main__":
    sys.exit(main())
