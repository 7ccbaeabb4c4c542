import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search_toys import all_plans, all_sets, arbitrary_problem, obeys, scattered

from netdesign.errors import InfeasibleError, InputError
from netdesign.optimizers import Problem, Zone, feasibility, random_plan, space_filling_plan
from netdesign.optimizers.integer_program import solve
from netdesign.optimizers.ledger import Ledger

seeds = st.integers(0, 10**6)


def on_a_line(positions, stations=0, **constraints):
    points = np.column_stack([positions, np.zeros(len(positions))])
    return Problem(points, np.arange(len(positions)) < stations, **constraints)


def in_kilometres(length):
    return f"{length:g} km"


@given(seeds)
@settings(max_examples=80)
def test_a_problem_is_refused_exactly_when_brute_force_finds_no_plan(seed):
    problem = arbitrary_problem(seed)
    exact = solve(problem, np.random.default_rng(seed), deadline=math.inf)
    if all_plans(problem):
        assert obeys(problem, exact)
        assert obeys(problem, problem.feasible_plan(seed))
        assert obeys(problem, random_plan(problem, seed))
        assert obeys(problem, space_filling_plan(problem, seed))
    else:
        assert exact is None
        with pytest.raises(InfeasibleError) as refusal:
            problem.feasible_plan(seed)
        assert "Could not find" not in str(refusal.value)


@given(seeds)
def test_violations_and_batched_checks_agree_with_the_definitions(seed):
    problem = arbitrary_problem(seed)
    everything = np.arange(problem.size)
    sets = list(all_sets(problem.size))
    for sites in [*sets[:: 1 + len(sets) // 20], *all_plans(problem)[:5]]:
        assert (not problem.violations(sites)) == obeys(problem, sites)
        plan = np.array(sites, dtype=int)
        plan = np.union1d(plan[~problem.forbidden[plan]], np.flatnonzero(problem.protected))
        ledger = Ledger(problem, plan)
        toggled = ledger.feasible_with(everything) | ledger.feasible_without(everything)
        assert ledger.is_feasible() == obeys(problem, plan)
        assert toggled.tolist() == [obeys(problem, np.setxor1d(plan, site)) for site in everything]


def test_spacing_spares_pairs_of_stations_and_closed_ones():
    problem = on_a_line([0, 0.1, 5, 5.1], 3, opened=(1, 1), closed=(1, 1), min_spacing=1.0)
    assert problem.feasible_plan(0).tolist() == [0, 1, 3]


def test_limits_that_are_met_exactly_survive_rounding():
    costs = np.full(3, 0.1)
    problem = on_a_line([0.1, 0.2, 0.3], opened=(3, 3), min_spacing=0.1, costs=costs, budget=0.3)
    assert problem.feasible_plan(0).tolist() == [0, 1, 2]
    assert problem.cost([0, 2]) == pytest.approx(0.2)


def test_a_tight_packing_is_found_and_one_more_is_ruled_out():
    lattice = np.mgrid[:7, :7].reshape(2, -1).T
    problem = Problem(lattice, np.zeros(49, bool), opened=(16, 16), min_spacing=2.0)
    assert obeys(problem, problem.feasible_plan(0))
    with pytest.raises(InfeasibleError, match="No plan meets"):
        replace(problem, opened=(17, 17)).feasible_plan(0)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"opened": (9, 9)}, "Cannot open 9 sites with only 4 usable candidates"),
        ({"closed": (2, 2), "protected": np.arange(6) == 0}, "has 2, with 1 protected"),
        ({"zones": [Zone("coast", [0, 2], least=3)]}, "'coast' needs at least 3 sites"),
        ({"zones": [Zone("city", [0, 1], most=1)]}, "'city' may have at most 1 site, but has 2"),
        (
            {"opened": (2, 2), "zones": [Zone("a", [2, 3], least=2), Zone("b", [4], least=1)]},
            r"need 3 new sites \('a' has 0 of 2 and 'b' has 0 of 1\), but at most 2",
        ),
        (
            {"opened": (2, 2), "costs": np.full(6, 1000.0), "budget": 3500},
            r"budget of 3,500 .* costs 4,000 \(2,000 in fixed and running costs and 2,000 to open",
        ),
    ],
)
def test_counting_conflicts_are_named_with_numbers(constraints, message):
    with pytest.raises(InfeasibleError, match=message):
        on_a_line(range(6), 2, **constraints).feasible_plan(0)


def test_only_the_constraints_in_conflict_are_named():
    zones = [Zone(f"county {site}", [site], most=1) for site in range(40)]
    problem = on_a_line(
        range(40),
        opened=(5, 5),
        min_spacing=2.0,
        costs=np.ones(40),
        budget=100,
        zones=[*zones, Zone("harbour", [7, 8], least=2)],
        describe_length=in_kilometres,
    )
    with pytest.raises(InfeasibleError) as refusal:
        pickle.loads(pickle.dumps(problem)).feasible_plan(0)
    assert str(refusal.value) == (
        "No plan meets all of these together: the minimum spacing of 2 km and "
        "at least 2 sites in zone 'harbour'. Relax one of them."
    )


def test_running_out_of_time_is_not_passed_off_as_proof(monkeypatch):
    monkeypatch.setattr(feasibility, "SOLVING_SECONDS", -1.0)
    with pytest.raises(InfeasibleError, match="nor prove that there is none"):
        scattered(0, 50, opened=(30, 30), min_spacing=0.4).feasible_plan(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coordinates": np.zeros(3)}, "shape"),
        ({"coordinates": np.full((3, 2), np.nan)}, "missing or infinite"),
        ({"existing": np.array([0, 1, 2])}, "3 booleans"),
        ({"opened": (2, 1)}, "least <= most"),
        ({"closed": 1}, "least <= most"),
        ({"budget": 5.0}, "needs costs"),
        ({"costs": np.array([1, np.nan, 1])}, "finite cost"),
        ({"costs": -np.ones(3)}, "negative cost"),
        ({"min_spacing": -1.0}, "spacing"),
        ({"zones": [Zone("far", [3])]}, "index 3"),
    ],
)
def test_bad_problems_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"coordinates": np.zeros((3, 2)), "existing": np.zeros(3, bool), **arguments})


def test_a_mask_is_not_taken_for_a_zones_members():
    with pytest.raises(InputError, match="not a mask"):
        Zone("north", np.array([True, False]))


@pytest.mark.parametrize("baseline", [random_plan, space_filling_plan])
def test_baselines_avoid_satellites_and_spend_the_budget(baseline):
    satellite = np.arange(200) >= 30
    problem = scattered(5, 195, opened=(0, 200), costs=np.ones(200), budget=15, satellite=satellite)
    plan = baseline(problem, 1)
    assert plan.size == 15
    assert not satellite[plan].any()


def test_space_filling_closes_the_crowded_and_fills_the_gap():
    positions = [0, 0.1, 1, 10, 11, *np.linspace(0.5, 10.5, 21)]
    problem = on_a_line(positions, 5, opened=(1, 1), closed=(1, 1))
    plan = space_filling_plan(problem, 0)
    assert problem.coordinates[plan, 0].tolist() == [0, 1, 10, 11, 5.5]


def test_a_pool_of_200_000_sites_needs_no_square_array():
    problem = scattered(3000, 200_000, opened=(20, 20), closed=(5, 5), min_spacing=0.01)
    assert not problem.violations(space_filling_plan(problem, 0))
