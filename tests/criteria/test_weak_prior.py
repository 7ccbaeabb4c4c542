from dataclasses import replace

import numpy as np
import pytest
from criteria.test_updates import assert_walk_matches_fresh, random_setting
from support import ALL_FAMILIES, example_kernel

import netdesign as nd
from netdesign.models.covariances.distances import StretchedDistance
from netdesign.models.criteria.classical import EstimationAdjusted
from netdesign.models.criteria.objective import DesignObjective
from netdesign.models.criteria.weak_prior import weak_information

SQUARE = nd.Region.from_bounds([0, 0, 1, 1])


def stretched():
    kernel, values = example_kernel(), StretchedDistance.from_ellipse(30, 0.5)
    estimated = (*kernel.estimated, *values)
    return replace(kernel.with_values(**values), estimated=estimated, distance=StretchedDistance())


KERNELS = {name: example_kernel(name) for name in ALL_FAMILIES} | {
    "stretched": stretched(),
    "no nugget yet": example_kernel(nugget=0.0),
    "known variance": example_kernel(estimated=("range", "nugget")),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    "criterion", [nd.IntervalLength(), EstimationAdjusted()], ids=["length", "ea"]
)
def test_the_updates_carry_the_prior_and_a_local_spread(name, criterion):
    kernel = KERNELS[name]
    setting = random_setting(
        kernel,
        past_information=weak_information(kernel, 0.2),
        spread=lambda targets: 0.2 + 3 * targets.points[:, 0],
    )
    assert_walk_matches_fresh(DesignObjective(criterion, setting), 2)


@pytest.mark.parametrize("name", list(KERNELS)[:-1])
def test_the_prior_bounds_everything_but_the_overall_scale(name):
    kernel = KERNELS[name]
    information = weak_information(kernel, 0.2)
    along = [kernel.values[each] * (each not in kernel.structural) for each in kernel.estimated]
    assert information @ along == pytest.approx(0, abs=1e-6)
    assert np.linalg.matrix_rank(information, 1e-6) == len(along) - 1


@pytest.mark.parametrize(
    ("length", "free", "deviation"), [(1.0, False, 0.144), (0.05, False, 0.45), (1.0, True, 0.45)]
)
def test_the_prior_is_the_stated_one_in_its_own_coordinates(length, free, deviation):
    def parameters(log_total, log_range, log_power, share):
        total, length, power = np.exp([log_total, log_range, log_power])
        rise = 1 - np.exp(-((0.2 / length) ** power))
        return np.array([total * (1 - share) / rise, length, power, total * share])

    at, steps = np.array([0.3, np.log(length), 0.2, 0.25]), 1e-6 * np.eye(4)
    jacobian = np.array([parameters(*at + step) - parameters(*at - step) for step in steps]) / 2e-6
    kernel = example_kernel("exponential_power")
    kernel = kernel.with_values(**dict(zip(kernel.estimated, parameters(*at), strict=True)))
    expected = np.diag([0, 4, 12 / np.log(20) ** 2, deviation**-2 + 0.75**-2])
    if not free:
        kernel = replace(kernel, estimated=("variance", "range", "nugget"))
        kept = np.ix_([0, 1, 3], [0, 1, 3])
        jacobian, expected = jacobian[kept], expected[kept]
    assert jacobian @ weak_information(kernel, 0.2) @ jacobian.T == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("family", ALL_FAMILIES)
@pytest.mark.parametrize("side", [4, 7])
def test_a_regular_grid_has_a_believable_length(family, side):
    values = {k: v / 4 if "range" in k else v for k, v in example_kernel(family).values.items()}
    axis = (np.arange(side) + 0.5) / side
    grid = nd.Stations.from_arrays(np.reshape(np.meshgrid(axis, axis), (2, -1)).T)
    options = {"stations": grid, "targets": nd.Targets(count=100), "prior": "weak"}
    weak, known = (
        nd.Planner(nd.SpatialModel(family, **{kind: values}), SQUARE, **options).score().value
        for kind in ("assumed", "fixed")
    )
    assert known < weak < 1.5 * known


def test_the_prior_acts_on_other_criteria_and_fades_with_data():
    model = nd.SpatialModel(assumed={"variance": 1, "range": 0.2, "nugget": 0.1})
    stations = nd.Stations.from_arrays(np.random.default_rng(1).random((20, 2)))

    def ratio(**options):
        plans = (
            nd.Planner(model, SQUARE, stations=stations, prior=prior, **options)
            for prior in ("weak", "matching")
        )
        return np.divide(*(each.score().value for each in plans))

    assert ratio(criterion="estimation_adjusted") < 0.9
    assert ratio(rounds=1000) == pytest.approx(1, abs=1e-4)
