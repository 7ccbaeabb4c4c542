"""Local scores of large designs, against the exact ones."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netdesign as nd
from netdesign.errors import DesignWarning, InputError
from netdesign.models.covariances.distances import StretchedDistance
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.criteria import approximation, classical
from netdesign.models.criteria.approximation import Approximation, ScalingObjective
from netdesign.models.criteria.base import Setting
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.local_design import LocalDesign
from netdesign.models.criteria.local_information import RunningInformation, network_information
from netdesign.models.criteria.objective import DesignObjective
from netdesign.models.criteria.terms import Design
from netdesign.models.criteria.tiles import Neighbourhoods
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands, Sites

STATIONS = np.arange(450)
CANDIDATES = np.arange(450, 510)
LENGTH = IntervalLength()


def kernel_of(family, distance=None, **values):
    values = {"variance": 1.0, "range": 0.2, "nugget": 0.05} | values
    more = {} if distance is None else {"distance": distance}
    return Kernel(family, values, tuple(values), **more)


POWER_LAW = dict(zip([each.name for each in nd.PowerLaw.parameters], [1.0, 1.2], strict=True))
KERNELS = {
    "exponential": kernel_of(nd.Exponential()),
    "short and noisy": kernel_of(nd.Exponential(), range=0.03, nugget=2.0),
    "long": kernel_of(nd.Exponential(), variance=20.0, range=10.0),
    "matern": kernel_of(nd.Matern(), range=0.1, smoothness=1.3),
    "spherical": kernel_of(nd.Spherical()),
    "gaussian": kernel_of(nd.Gaussian(), range=0.07),
    "stretched": kernel_of(
        nd.Exponential(), StretchedDistance(), stretch_axial=0.8, stretch_diagonal=0.3
    ),
    "power law": Kernel(nd.PowerLaw(), POWER_LAW | {"nugget": 0.02}, (*POWER_LAW, "nugget")),
}


def setting_of(kernel=KERNELS["exponential"], trend=False, **more):
    """A third of the stations crowd in one town; a trend has a rough covariate and a rare class."""
    rng = np.random.default_rng(1)
    points, targets = rng.random((510, 2)), rng.random((400, 2))
    points[:150] = 0.3 + 0.04 * rng.standard_normal((150, 2))

    def rows(xy):
        columns = [np.ones(len(xy)), 1e3 * xy[:, 0], rng.random(len(xy)), xy.sum(axis=1) > 1.7]
        return np.column_stack(columns) if trend else None

    pool = Sites.at(points, rows(points), trend * 0.05 * rng.random(510))
    return Setting(kernel, pool, Predictands.at(targets, rows(targets)), **more)


def objectives(setting, criterion=LENGTH):
    choice = Approximation("vecchia", setting.pool[STATIONS])
    return ScalingObjective(criterion, setting, choice, STATIONS), DesignObjective(
        criterion, setting
    )


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("name", KERNELS)
def test_every_length_is_within_one_percent_and_the_probes_tell_the_error(name, trend):
    setting = setting_of(KERNELS[name], trend)
    setting = replace(setting, pool=setting.pool[STATIONS])
    choice = Approximation("vecchia", setting.pool)
    local, exact = choice.design(LENGTH, setting), Design(setting, setting.pool)
    assert isinstance(local, LocalDesign)
    assert LENGTH.expand(local).length == pytest.approx(LENGTH.expand(exact).length, rel=0.01)
    worst = np.abs(np.sqrt(local.terms().variance / exact.terms().variance) - 1).max()
    assert worst / 3 - 1e-6 <= choice.report["error"] <= worst + 1e-6


def test_the_terms_for_estimated_parameters_agree():
    setting = setting_of()
    sites = setting.pool[STATIONS]
    local, exact = LocalDesign(setting, sites, 32), Design(setting, sites)
    local.correct(local.information_error())
    assert len(local.tiles) > 4
    for ours, theirs in zip(local.terms(), exact.terms(), strict=True):
        assert ours.mean() == pytest.approx(theirs.mean(), rel=0.1)


@pytest.mark.parametrize("name", ["exponential", "stretched", "power law"])
def test_information_is_exact_when_all_sites_are_neighbours(name):
    kernel, pool = KERNELS[name], setting_of().pool[300:321]
    exact = KrigingSystem(kernel, pool).information
    assert network_information(kernel, pool)[0] == pytest.approx(exact, rel=5e-3, abs=1e-2)
    running = RunningInformation(kernel, pool, np.arange(21), exact)
    running.toggle(4)
    without = KrigingSystem(kernel, pool[np.delete(np.arange(21), 4)]).information
    assert exact - running.total == pytest.approx(exact - without, rel=5e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("criterion", "more"),
    [
        (LENGTH, {}),
        (LENGTH, {"trend": True, "weights": np.arange(1.0, 401), "rounds": 3.0}),
        (LENGTH, {"kernel": KERNELS["power law"]}),
        (LENGTH, {"spread": lambda targets: 0.2 + 3 * targets.points[:, 0]}),
        (classical.KrigingVariance(), {}),
        (classical.KrigingVariance(), {"summary": "max"}),
        (classical.EstimationAdjusted(), {"past_information": np.diag([1.0, 30.0, 500.0])}),
    ],
)
def test_changes_are_worth_what_they_are_exactly(criterion, more):
    local, exact = (
        each.start_exactly(STATIONS) for each in objectives(setting_of(**more), criterion)
    )
    for step in range(2):
        assert local.value == pytest.approx(exact.value, rel=2e-3)
        for method, sites in [
            ("scores_if_added", CANDIDATES[5:]),
            ("scores_if_removed", STATIONS[:400]),
        ]:
            ours, theirs = (getattr(each, method)(sites) - each.value for each in (local, exact))
            # No candidate is near the worst target, and those far from it count for nothing.
            far = 2e-4 * exact.value * ("summary" in more)
            assert ours == pytest.approx(theirs, rel=0.05, abs=0.05 * np.abs(theirs).max() + far)
        for state in (local, exact) * (step == 0):
            for site in range(5):
                state.add(450 + site)
                state.remove(440 + site)


def test_a_close_pair_is_credited_for_what_it_tells_about_the_nugget():
    side = (np.arange(21) + 0.5) / 21
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    setting = replace(setting_of(), pool=Sites.at(np.vstack([grid, grid[220] + 1e-4])))
    stations, pair = np.arange(441), np.array([441])
    choice = Approximation("vecchia", setting.pool[stations])
    states = [
        ScalingObjective(LENGTH, setting, choice, stations).start(stations),
        DesignObjective(LENGTH, setting).start(stations),
        DesignObjective(IntervalLength(prior="known"), setting).start(stations),
    ]
    ours, exact, known = (each.value - each.scores_if_added(pair)[0] for each in states)
    assert exact > 5 * known
    assert ours == pytest.approx(exact, rel=0.2)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.integers(400, 509), min_size=1, max_size=40), st.sampled_from(["mean", "max"]))
def test_a_walk_foresees_each_step_and_ends_where_a_new_state_starts(toggled, summary):
    objective, _ = objectives(setting_of(summary=summary))
    state, members = objective.start(STATIONS), set(STATIONS.tolist())
    for site in toggled:
        inside = site in members
        (foreseen,) = (state.scores_if_removed if inside else state.scores_if_added)([site])
        (state.remove if inside else state.add)(site)
        members ^= {site}
        assert state.value == pytest.approx(foreseen, rel=1e-9)
    sent = pickle.loads(pickle.dumps(objective))
    assert sent.value(np.array(sorted(members))) == pytest.approx(state.value, rel=2e-5)


def test_the_work_for_a_target_does_not_grow_with_the_network():
    rng = np.random.default_rng(1)
    targets = rng.random((9000, 2))
    for count in (2000, 40_000):
        tiles = Neighbourhoods(rng.random((count, 2))).tiles(targets, 32)
        assert max(len(tile.sites) for tile in tiles) <= 260
        assert sorted(np.concatenate([tile.targets for tile in tiles])) == list(range(9000))


def test_a_field_that_neighbours_cannot_capture_turns_exact_or_warns(monkeypatch):
    monkeypatch.setattr(approximation, "MOST_SOLVED_EXACTLY", 200)
    monkeypatch.setattr(approximation, "_NEIGHBOURS", (8,))
    setting = setting_of(kernel_of(nd.Gaussian(), range=0.4, nugget=1.0))
    assert isinstance(Approximation("auto", setting.pool).design(LENGTH, setting), Design)
    with pytest.warns(DesignWarning, match=r"up to \d+\.\d% too long"):
        Approximation("vecchia", setting.pool).design(LENGTH, setting)


@pytest.mark.parametrize(
    ("mode", "criterion", "blocks", "named"),
    [
        ("exact", LENGTH, False, 'approximation = "exact"'),
        ("auto", classical.DOptimal(), False, "'d_optimal'"),
        ("auto", classical.Entropy(), False, "'entropy'"),
        ("auto", IntervalLength(prior="jeffreys"), False, "design prior"),
        ("auto", LENGTH, True, "block targets"),
    ],
)
def test_what_needs_the_exact_solver_gets_it_or_is_refused_by_name(mode, criterion, blocks, named):
    setting = setting_of()
    if blocks:
        setting = replace(setting, targets=setting.targets.averaged([200, 200]))
    assert not Approximation(mode).is_local(criterion, setting, 2000)
    with pytest.raises(InputError, match=f"{named}.* needs the exact solver"):
        Approximation(mode).is_local(criterion, setting, 20_000)


def test_designs_near_todays_size_are_scored_as_it_is():
    small, large = (Approximation("auto", Sites.at(np.zeros((n, 2)))) for n in (1000, 1001))
    assert [small.is_large(n) for n in (990, 1010, 1500)] == [False, False, True]
    assert [large.is_large(n) for n in (990, 1010, 500)] == [True, True, False]


def test_the_last_station_of_a_class_cannot_close():
    setting = setting_of()
    trend = np.column_stack([np.ones(510), np.isin(np.arange(510), [200, 300])])
    targets = replace(setting.targets, trend=np.tile([1.0, 0.0], (400, 1)))
    setting = replace(setting, pool=replace(setting.pool, trend=trend), targets=targets)
    state = objectives(setting)[0].start(STATIONS)
    state.remove(200)
    assert np.isfinite(state.scores_if_removed([299, 300])).tolist() == [True, False]
    state.remove(300)
    assert state.value == np.inf
