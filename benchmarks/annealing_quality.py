"""How close annealing comes to the optimum, and how well seeds agree.

    python benchmarks/annealing_quality.py small [--problems 100]
    python benchmarks/annealing_quality.py hunter --data FOLDER [--seeds 5]
    python benchmarks/annealing_quality.py epa --data FOLDER [--seeds 5]

`small` compares every optimizer with exhaustive search on seeded problems with mixed
constraints. The others run on FOLDER/hunter_valley and FOLDER/epa_pm25_2024. All minimise the
expected interval length. The exit status is 1 if a bar is missed.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from netdesign.errors import InputError, silenced_warnings
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.covariances.powers import Exponential
from netdesign.models.criteria.base import Setting
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.objective import DesignObjective
from netdesign.models.locations import Sites, Targets
from netdesign.optimizers import (
    Annealing,
    Exchange,
    Exhaustive,
    Greedy,
    Optimizer,
    Problem,
    Zone,
    random_plan,
    space_filling_plan,
)
from netdesign.workers import open_pool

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
    setting = Setting(kernel, Sites.at(pool), Targets.at(targets), weights)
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


def hunter_valley(data: Path) -> Case:
    """Add 10 sites to 90, from a 50 m lattice and satellites 2 to 30 m from the stations."""
    stations, lattice, targets = (
        pd.read_csv(data / "hunter_valley" / f"{name}.csv")[["x", "y"]].to_numpy(float)
        for name in ("stations", "candidates", "targets")
    )
    rng = np.random.default_rng(0)
    radii = np.repeat([2, 6, 15, 30], 3)
    offsets = radii * np.exp(2j * np.pi * rng.random((len(stations), radii.size)))
    satellites = (stations[:, None] + np.dstack([offsets.real, offsets.imag])).reshape(-1, 2)
    pool = np.vstack([stations, lattice, satellites])
    index = np.arange(len(pool))
    problem = Problem(
        pool, index < len(stations), (10, 10), satellite=index >= len(stations) + len(lattice)
    )
    return interval_length(pool, targets, (0.8, 200.0, 0.2)), problem


def epa(data: Path) -> Case:
    """Close 8 of 55 stations and open 8, 10 km apart, with at least 10 sites in each state."""
    from pyogrio.raw import read
    from pyproj import Transformer

    folder = data / "epa_pm25_2024"
    projection = Transformer.from_crs("EPSG:4326", "EPSG:5070", always_xy=True)

    def kilometres(lonlat: Array) -> Array:
        return np.column_stack(projection.transform(*lonlat.T)) / 1000

    stations = kilometres(pd.read_csv(folder / "sites.csv")[["lon", "lat"]].to_numpy())
    tracts = pd.read_csv(folder / "tract_population.csv").query("population > 0")
    states = shapely.transform(shapely.from_wkb(read(folder / "states.geojson")[2]), kilometres)
    west, south, east, north = shapely.total_bounds(states)
    grid = np.mgrid[west:east:8.0, south:north:8.0].reshape(2, -1).T
    pool = np.vstack([stations, grid[shapely.contains_xy(shapely.union_all(states), *grid.T)]])
    zones = [
        Zone(f"state {number}", np.flatnonzero(shapely.contains_xy(state, *pool.T)), least=10)
        for number, state in enumerate(states)
    ]
    existing = np.arange(len(pool)) < len(stations)
    problem = Problem(pool, existing, (8, 8), (8, 8), min_spacing=10.0, zones=zones)
    targets = kilometres(tracts[["lon", "lat"]].to_numpy())
    weights = tracts.population.to_numpy(float)
    return interval_length(pool, targets, (1.5, 400.0, 0.3), weights), problem


def compare_seeds(case: Case, seeds: int, workers: int) -> bool:
    """Print the baselines and a run for each seed, and say whether the seeds agree."""
    objective, problem = case
    print(problem)
    print(f"today          {objective.value(problem.stations):.5f}")
    print(f"random         {objective.value(random_plan(problem, 0)):.5f}")
    print(f"space filling  {objective.value(space_filling_plan(problem, 0)):.5f}")
    values = []
    with open_pool(workers) as pool:
        for seed in range(1, seeds + 1):
            result = Annealing().search(objective, problem, seed=seed, pool=pool)
            values.append(result.value)
            print(
                f"seed {seed:<10}{result.value:.5f}  from {result.trace[0].best[0]:.5f}, "
                f"{result.evaluations:,} scores in {result.seconds:.1f} s"
            )
    spread = max(values) / min(values) - 1
    print(f"spread         {spread:.3%}")
    return spread <= MOST_EXCESS


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=["small", "hunter", "epa"])
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    if options.case == "small":
        with silenced_warnings():
            return int(not compare_with_exhaustive(options.problems, options.first_seed))
    if options.data is None:
        parser.error(f"'{options.case}' needs --data")
    case = {"hunter": hunter_valley, "epa": epa}[options.case](options.data)
    return int(not compare_seeds(case, options.seeds, options.workers))


if __name__ == "__main__":
    sys.exit(main())
