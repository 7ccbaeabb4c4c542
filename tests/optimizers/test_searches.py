import itertools
import math
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from search_toys import Coverage, all_plans, arbitrary_problem, obeys, scattered

from netdesign.errors import DesignWarning, InputError
from netdesign.optimizers import (
    Annealing,
    Exchange,
    Exhaustive,
    FunctionObjective,
    Greedy,
    Problem,
    Zone,
    alternatives,
    chain,
    exhaustive,
    polish,
    random_plan,
    search,
    walk,
)

KINDS = [Greedy, Exchange, Exhaustive, Annealing]
QUICK = [Greedy(), Exchange(), Exhaustive(), Annealing(effort=0.06)]
each_optimizer = pytest.mark.parametrize("optimizer", QUICK, ids=lambda o: type(o).__name__)


@pytest.fixture
def moving():
    problem = scattered(6, 12, opened=(3, 3), closed=(1, 1), min_spacing=0.1)
    return Coverage(problem.coordinates), problem


@given(st.integers(0, 10**6))
def test_no_optimizer_breaks_a_constraint_and_exhaustive_search_is_exact(seed):
    problem = arbitrary_problem(seed)
    plans = all_plans(problem)
    assume(plans)
    # Random scores, so that more sites are not always better and some sets are unusable.
    table = np.random.default_rng(seed).normal(size=2**problem.size)
    table[table > 1] = np.nan
    rugged = FunctionObjective(lambda sites: table[(2**sites).sum()], seconds=1e-5)
    for objective in (Coverage(problem.coordinates, fewest=1 + seed % 3), rugged):
        for optimizer in QUICK:
            result = optimizer.search(objective, problem, seed=seed)
            assert obeys(problem, result.sites)
            assert result.value == objective.value(result.sites)
            if isinstance(optimizer, Exhaustive):
                assert result.value == pytest.approx(min(map(objective.value, plans)), abs=1e-12)


@pytest.mark.parametrize("seed", [2, 3])
def test_annealing_finds_the_optimum_of_the_interval_length(seed):
    script = Path(__file__).parents[2] / "benchmarks" / "annealing_quality.py"
    case = runpy.run_path(str(script))["small_case"](seed)
    optimum = Exhaustive().search(*case, seed=seed)
    assert Annealing().search(*case, seed=seed).value == pytest.approx(optimum.value, rel=1e-9)


def test_annealing_beats_greedy_on_a_pool_it_must_sample():
    problem = scattered(0, 3000, opened=(6, 6), satellite=np.arange(3000) % 3 == 0)
    objective = Coverage(problem.coordinates)
    annealed = Annealing(chains=1).search(objective, problem, seed=1)
    assert annealed.value < 0.97 * Greedy().search(objective, problem, seed=1).value


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-40, 0.0), (2.0**40, 0.0), (1.0, -64.0)])
def test_the_scale_and_sign_of_scores_do_not_matter(scale, offset):
    problem = scattered(3, 25, opened=(3, 3))
    optimum = Exhaustive().search(Coverage(problem.coordinates), problem, seed=0)
    objective = Coverage(problem.coordinates, scale, offset)
    found = Annealing(effort=0.3).search(objective, problem, seed=0)
    assert found.sites.tolist() == optimum.sites.tolist()


def test_a_budget_trades_one_dear_site_for_two_cheap_ones():
    gains, costs = np.array([7.0, 5, 5]), np.array([6.0, 5, 5])
    problem = scattered(0, 3, opened=(0, 3), costs=costs, budget=10)
    objective = FunctionObjective(lambda sites: -gains[sites].sum(), seconds=1e-5)
    assert Greedy().search(objective, problem, seed=0).sites.tolist() == [0]
    for optimizer in (Exchange(), Annealing(effort=0.2)):
        assert optimizer.search(objective, problem, seed=0).sites.tolist() == [1, 2]


@each_optimizer
def test_a_free_count_stops_when_more_does_not_help(optimizer):
    objective = FunctionObjective(lambda sites: abs(sites.size - 3), seconds=1e-5)
    assert optimizer.search(objective, scattered(1, 6, opened=(0, 6)), seed=0).sites.size == 3


def test_sites_spread_out_while_every_set_is_unusable():
    points = np.column_stack([np.arange(11.0), np.zeros(11)])
    problem = Problem(points, np.arange(11) == 0, opened=(2, 2))
    result = Greedy().search(FunctionObjective(lambda _: math.nan), problem, seed=0)
    assert (result.sites.tolist(), result.value) == ([0, 5, 10], math.inf)


def test_greedy_says_when_it_met_a_dead_end():
    points = np.array([[0.0, 0], [1, 0], [2, 0]])
    problem = Problem(points, np.zeros(3, bool), opened=(2, 2), min_spacing=1.5)
    with pytest.warns(DesignWarning, match="one at a time"):
        result = Greedy().search(FunctionObjective(lambda sites: -(1 in sites)), problem, seed=0)
    assert result.sites.tolist() == [0, 2]


@each_optimizer
def test_nothing_to_decide_returns_todays_network(optimizer):
    problem = scattered(4, 3)
    result = optimizer.search(Coverage(problem.coordinates), problem, seed=0)
    assert (result.sites.tolist(), result.status) == ([0, 1, 2, 3], "finished")


@each_optimizer
def test_a_start_is_never_made_worse_and_must_be_feasible(optimizer, moving):
    best = Exhaustive().search(*moving, seed=0)
    assert optimizer.search(*moving, seed=1, start=best.sites).value == best.value
    with pytest.raises(InputError, match="opens 0 sites, not 3"):
        optimizer.search(*moving, seed=1, start=range(5))


@each_optimizer
def test_progress_and_traces_only_move_forward(optimizer, moving):
    reports = []
    result = optimizer.search(*moving, seed=2, progress=lambda *report: reports.append(report))
    assert reports[-1] == (1.0, result.value)
    assert (np.diff([fraction for fraction, _ in reports]) >= 0).all()
    assert min(trace.best[-1] for trace in result.trace) == pytest.approx(result.value)
    for trace in result.trace:
        assert (np.diff(trace.best) <= 0).all()
        assert (np.diff(trace.evaluations) >= 0).all()
    assert not result.sites.flags.writeable


@each_optimizer
@pytest.mark.parametrize("calls", [1, 12, 30])
def test_ctrl_c_returns_a_feasible_plan(optimizer, moving, calls):
    coverage, problem = moving
    count = itertools.count(1)

    def function(sites):
        if next(count) == calls:
            raise KeyboardInterrupt
        return coverage.value(sites)

    result = optimizer.search(FunctionObjective(function), problem, seed=0)
    assert result.status == "interrupted"
    assert obeys(problem, result.sites)
    assert result.value == coverage.value(result.sites)


def test_ctrl_c_between_segments_keeps_the_best_plan(moving):
    seen = []

    def interrupt(_, best):
        seen.append(best)
        raise KeyboardInterrupt

    result = Annealing().search(*moving, seed=0, progress=interrupt)
    assert result.status == "interrupted"
    assert seen == [pytest.approx(result.value)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limit", [1, 25])
def test_a_time_limit_returns_a_feasible_plan(monkeypatch, moving, kind, limit):
    coverage, problem = moving
    calls = []
    for module in (chain, exhaustive, search, walk):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: len(calls)))
    objective = FunctionObjective(lambda sites: calls.append(None) or coverage.value(sites))
    result = kind(time_limit=limit).search(objective, problem, seed=0)
    assert result.status == "time_limit"
    assert obeys(problem, result.sites)
    assert len(calls) <= limit + problem.size


def test_steps_and_effort_set_the_work(moving):
    def steps(**settings):
        return Annealing(chains=1, **settings).search(*moving, seed=0).steps

    assert steps(steps=60) - steps(steps=20) == pytest.approx(40, abs=8)
    assert steps(effort=0.5) > 2 * steps(effort=0.1)


def test_a_tiny_search_leaves_the_pool_alone(moving):
    assert Annealing(effort=0.2).search(*moving, seed=0, pool=object()).status == "finished"


def test_exhaustive_search_refuses_a_large_problem_at_once():
    problem = scattered(0, 100, opened=(5, 5))
    with pytest.raises(InputError, match="75,287,520 plans, and its limit is 1,000,000"):
        Exhaustive().search(None, problem, seed=0)


def test_no_single_swap_improves_an_exchange_plan():
    problem = scattered(8, 40, opened=(4, 4), closed=(2, 2), zones=[Zone("z", range(20), most=7)])
    objective = Coverage(problem.coordinates)
    result = Exchange().search(objective, problem, seed=0)
    swaps = (np.setxor1d(result.sites, pair) for pair in itertools.combinations(range(48), 2))
    best_swap = min(objective.value(plan) for plan in swaps if obeys(problem, plan))
    assert best_swap >= result.value - 1e-12


def test_alternatives_are_the_feasible_replacements_in_order(moving):
    objective, problem = moving
    plan = random_plan(problem, 0)
    indices, scores = alternatives(objective, problem, plan, plan[-1], range(problem.size))
    plans = {site: [*plan[:-1], site] for site in range(problem.size) if site != plan[-1]}
    expected = {site: objective.value(new) for site, new in plans.items() if obeys(problem, new)}
    assert len(expected) > 1
    assert dict(zip(indices.tolist(), scores, strict=True)) == pytest.approx(expected)
    assert (np.diff(scores) >= 0).all()


def test_polish_tries_only_what_is_proposed():
    problem = scattered(0, 30, opened=(2, 2))
    objective = FunctionObjective(lambda sites: -sites.sum())

    def next_along(site):
        return [site + 1]

    assert polish(objective, problem, [0, 10], next_along, passes=3).sites.tolist() == [3, 13]
    assert polish(objective, problem, [0, 10], lambda _: []).sites.tolist() == [0, 10]
    assert polish(objective, problem, [0, 10]).sites.tolist() == [28, 29]


@pytest.mark.parametrize(
    "settings", [{"chains": 0}, {"steps": 1.5}, {"effort": 0}, {"time_limit": "5 min"}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Annealing(**settings)


def test_a_function_must_return_one_number():
    with pytest.raises(InputError, match="one number"):
        FunctionObjective(lambda _: None).value(np.arange(3))


def test_importing_the_optimizers_loads_neither_scipy_nor_dask():
    code = "import sys, netdesign.workers; print({'scipy', 'dask', 'loky'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
