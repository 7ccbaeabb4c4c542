import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support import ALL_FAMILIES, FAMILIES, covariance_matrix, example_kernel, linear

from netdesign.models.covariances.distances import StretchedDistance
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.criteria import classical
from netdesign.models.criteria.base import Setting
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.objective import AveragedObjective, DesignObjective
from netdesign.models.locations import Predictands, Sites

CRITERIA = [
    IntervalLength(),
    IntervalLength(0.8, "jeffreys"),
    classical.KrigingVariance(),
    classical.EmpiricalKrigingVariance(),
    classical.EstimationAdjusted(),
    classical.DOptimal(),
    classical.AOptimal(),
    classical.Entropy(),
    classical.SpaceFilling(),
]


def random_setting(kernel, seed=0, errors=False, blocks=False, measurement=False, **options):
    rng = np.random.default_rng(seed)
    pool, points = rng.random((60, 2)), rng.random((40, 2))
    sites = Sites.at(pool, linear(pool), errors * rng.random(60) / 5)
    targets = Predictands.at(points, linear(points), measurement=measurement)
    if blocks:
        targets = targets.averaged([1, 9, 10, 20])
    return Setting(kernel, sites, targets, rng.random(len(targets)) + 0.1, **options)


def assert_walk_matches_fresh(objective, moves, check_every=1, size=22):
    rng = np.random.default_rng(1)
    members = list(range(size))
    state = objective.start(np.array(members))
    for move in range(moves):
        state.remove(members.pop(rng.integers(len(members))))
        outside = rng.permutation(np.setdiff1d(np.arange(60), members))[:3]
        if move % check_every == check_every - 1:
            fresh = [objective.value(np.array([*members, site])) for site in outside]
            assert np.isfinite(fresh).all()
            assert state.scores_if_added(outside) == pytest.approx(fresh, rel=1e-8)
            fresh = [objective.value(np.delete(members, row)) for row in range(3)]
            assert state.scores_if_removed(np.array(members[:3])) == pytest.approx(fresh, rel=1e-8)
        members.append(int(outside[0]))
        state.add(members[-1])
    assert state.value == pytest.approx(objective.value(np.array(members)), rel=1e-8)


def test_thousands_of_moves_do_not_drift():
    objective = DesignObjective(IntervalLength(), random_setting(example_kernel()))
    assert_walk_matches_fresh(objective, 3000, check_every=250)


@pytest.mark.parametrize("criterion", CRITERIA, ids=lambda criterion: criterion.name)
@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_every_criterion_and_family(criterion, family):
    # Jeffreys' expansion has no positive length while few sites must tell a sum's parts apart.
    setting = random_setting(example_kernel(family), rounds=3000 if "+" in family else 1)
    assert_walk_matches_fresh(DesignObjective(criterion, setting), 3)


@given(
    seed=st.integers(0, 1000),
    estimated=st.lists(st.sampled_from(["variance", "range", "power", "nugget"]), unique=True),
    errors=st.booleans(),
    blocks=st.booleans(),
    measurement=st.booleans(),
    summary=st.sampled_from(["mean", "max"]),
    rounds=st.sampled_from([1, 4]),
    past=st.booleans(),
)
def test_every_kind_of_setting(estimated, past, **options):
    kernel = example_kernel("exponential_power", estimated=tuple(estimated))
    setting = random_setting(
        kernel, past_information=np.eye(len(estimated)) if past else None, **options
    )
    assert_walk_matches_fresh(DesignObjective(IntervalLength(), setting), 4)


def test_anisotropy_and_averages_over_parameter_values():
    plain = example_kernel()
    values = {**plain.values, **StretchedDistance.from_ellipse(30, 0.5)}
    kernels = [plain, Kernel(plain.covariance, values, tuple(values), StretchedDistance())]
    objectives = [DesignObjective(IntervalLength(), random_setting(kernel)) for kernel in kernels]
    assert_walk_matches_fresh(AveragedObjective(objectives), 3)


def test_a_design_grows_from_nothing_and_shrinks_back():
    objective = DesignObjective(IntervalLength(), random_setting(example_kernel()))
    state = objective.start(np.array([], dtype=int))
    for size in range(25):
        expected = objective.value(np.arange(size + 1))
        assert state.scores_if_added(np.array([size]))[0] == pytest.approx(expected, rel=1e-6)
        state.add(size)
    for size in reversed(range(25)):
        state.remove(size)
        assert state.value == pytest.approx(objective.value(np.arange(size)), rel=1e-6)
    assert state.value == np.inf


def test_a_duplicate_site_without_a_nugget_is_unusable_and_a_target_on_a_site_is_exact():
    points = np.random.default_rng(0).random((12, 2))
    kernel = example_kernel(nugget=0.0, estimated=("variance", "range"))
    setting = Setting(kernel, Sites.at(np.vstack([points, points[:1]])), Predictands.at(points[:2]))
    objective = DesignObjective(IntervalLength(), setting)
    state = objective.start(np.arange(12))
    assert state.scores_if_added(np.array([12]))[0] == objective.value(np.arange(13)) == np.inf
    assert state.value < 1e-5
    assert objective.value(np.arange(12)) < 1e-5


def test_entropy_and_distance_follow_their_definitions():
    setting = random_setting(example_kernel())
    points = setting.pool.points[:10]
    entropy = -np.linalg.slogdet(covariance_matrix(setting.kernel, points))[1]
    distance = np.average(
        cdist(points, setting.targets.points).min(axis=0), weights=setting.weights
    )
    for criterion, expected in [
        (classical.Entropy(), entropy),
        (classical.SpaceFilling(), distance),
    ]:
        assert DesignObjective(criterion, setting).score(np.arange(10)) == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1.0, 1e-30, 1e30])
def test_screening_in_single_precision_finds_the_exact_best(family, unit):
    rng, kernel = np.random.default_rng(0), example_kernel(family)
    scales = (kernel.scale_name, "nugget")
    kernel = kernel.with_values(**{name: unit * kernel.values[name] for name in scales})
    setting = Setting(kernel, Sites.at(rng.random((160, 2))), Predictands.at(rng.random((600, 2))))
    objective, members, others = (
        DesignObjective(IntervalLength(), setting),
        np.arange(60),
        np.arange(60, 160),
    )
    for method, sites in [("scores_if_added", others), ("scores_if_removed", members)]:
        exact = getattr(objective.start_exactly(members), method)(sites)
        screened = getattr(objective.start(members), method)(sites)
        assert screened.argmin() == exact.argmin()
        assert screened.min() == pytest.approx(exact.min(), rel=1e-12, abs=0)
        assert screened == pytest.approx(exact, rel=1e-4, abs=0)
