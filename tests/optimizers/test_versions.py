"""Places with several versions, of which a plan holds at most one."""

import itertools

import numpy as np
import pytest

from netdesign.errors import InfeasibleError, InputError
from netdesign.optimizers import (
    Annealing,
    Exchange,
    Exhaustive,
    FunctionObjective,
    Greedy,
    Problem,
    Zone,
)

STATIONS, NEW, VERSIONS = 3, 2, 3


def versioned(seed):
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(STATIONS + NEW), VERSIONS)
    points, targets = rng.random((STATIONS + NEW, 2))[places], rng.random((20, 2))
    quality = rng.uniform(0.2, 1, len(places))
    reach = quality[:, None] * np.exp(-3 * np.linalg.norm(points[:, None] - targets, axis=2))
    problem = Problem(
        points,
        places < STATIONS,
        opened=[(0, 0), (1, 1), (0, 2)][seed % 3],
        closed=[(0, 0), (1, 1), (0, 2), (0, 0)][seed % 4],
        costs=np.round(10 * quality + rng.random(len(places)), 1),
        budget=float(rng.uniform(15, 24)),
        min_spacing=0.2 * (seed % 5 == 0),
        zones=[Zone("kept", np.flatnonzero(places == 0), least=1)] * (seed % 2),
        places=places,
    )
    return problem, FunctionObjective(lambda sites: float(np.prod(1 - reach[sites], axis=0).mean()))


def best_by_brute_force(problem, objective):
    best = np.inf
    for choice in itertools.product(range(-1, VERSIONS), repeat=STATIONS + NEW):
        sites = np.array(
            [VERSIONS * place + own for place, own in enumerate(choice) if own >= 0], dtype=int
        )
        counts = choice[:STATIONS].count(-1), NEW - choice[STATIONS:].count(-1)
        fits = all(
            low <= n <= high
            for n, (low, high) in zip(counts, (problem.closed, problem.opened), strict=True)
        )
        if fits and problem.costs[sites].sum() <= problem.budget:
            value = objective.value(sites)
            best = value if value < best and not problem.violations(sites) else best
    return best


@pytest.mark.parametrize("seed", range(12))
def test_every_optimizer_obeys_and_the_exact_ones_find_the_best(seed):
    problem, objective = versioned(seed)
    if (best := best_by_brute_force(problem, objective)) == np.inf:
        with pytest.raises(InfeasibleError):
            problem.feasible_plan(0)
        return
    for optimizer in (Greedy(), Exchange(), Annealing(steps=100), Exhaustive()):
        found = optimizer.search(objective, problem, seed=seed)
        assert not problem.violations(found.sites)
        assert len(set(problem.places[found.sites])) == len(found.sites)
        if isinstance(optimizer, Annealing | Exhaustive):
            assert found.value == pytest.approx(best)


def test_two_versions_of_a_place_are_a_violation_and_none_can_be_protected():
    problem, _ = versioned(0)
    assert any("several versions of 1 place" in each for each in problem.violations([0, 1, 3, 6]))
    with pytest.raises(InputError, match="zone with least=1"):
        Problem(
            np.zeros((2, 2)), np.ones(2, bool), protected=np.array([True, False]), places=[0, 0]
        )
