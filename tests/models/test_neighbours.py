"""Vecchia's approximation against the exact solver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support import ALL_FAMILIES, example_kernel, linear, simulate

from netdesign.models.covariances.distances import StretchedDistance
from netdesign.models.estimation.censoring import Bounds, fit_censored
from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.estimation.likelihood import Likelihood
from netdesign.models.estimation.planning import planning_kernel
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands, Sites
from netdesign.models.neighbours import ordering
from netdesign.models.neighbours.estimation import NeighbourLikelihood
from netdesign.models.neighbours.prediction import NeighbourNodes, checked_nodes, discrepancies
from netdesign.models.neighbours.system import NeighbourSystem
from netdesign.models.prediction.distributions import Normal
from netdesign.models.prediction.nodes import Node
from netdesign.models.prediction.predictor import Predictor
from netdesign.models.validation import from_the_rest

POINTS = np.random.default_rng(0).random((500, 2))
TARGETS = Predictands.at(at := np.random.default_rng(1).random((60, 2)) * 1.2 - 0.1, linear(at))
STRETCH = StretchedDistance.from_ellipse(30, 0.5)
KERNELS = {name: example_kernel(name) for name in ALL_FAMILIES}
KERNELS["stretched"] = replace(
    KERNELS["exponential"].with_values(**STRETCH),
    estimated=(*KERNELS["exponential"].estimated, *STRETCH),
    distance=StretchedDistance(),
)


def data(kernel, count, errors=0.0):
    points = POINTS[:count]
    return Sites.at(points, linear(points), errors), simulate(
        kernel, points, np.random.default_rng(2)
    )


@given(st.integers(2, 150), st.integers(0, 99), st.sampled_from([1, 2, 8]))
def test_neighbours_are_the_nearest_earlier_ones(count, seed, decimals):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2)).round(decimals)
    order, shuffled = ordering.coarse_to_fine(points), rng.permutation(points)
    assert sorted(order) == list(range(count))
    assert (shuffled[ordering.coarse_to_fine(shuffled)] == points[order]).all()
    apart = cdist(points[order], points[order])
    for row, found in enumerate(ordering.earlier_neighbours(points[order], 5)):
        assert (found < row).all()
        assert apart[row, found[found >= 0]] == pytest.approx(np.sort(apart[row, :row])[:5])


@pytest.mark.parametrize("errors", [0.0, np.linspace(0, 0.1, 30)], ids=["even", "known errors"])
@pytest.mark.parametrize("name", KERNELS)
def test_with_every_neighbour_it_is_exact(name, errors):
    kernel = KERNELS[name]
    sites, values = data(kernel, 30, errors)
    near, exact = NeighbourSystem(kernel, sites), KrigingSystem(kernel, sites)
    assert near.solve(values)[0] == pytest.approx(exact.solve(values)[0], abs=1e-6)
    assert near.trend_covariance[1:, 1:] == pytest.approx(exact.trend_covariance[1:, 1:], rel=1e-6)
    rows, columns = np.arange(30), np.arange(30) // 2
    assert near.precision[rows, columns] == pytest.approx(exact.precision[rows, columns], abs=1e-6)
    assert near.precision @ np.eye(30) == pytest.approx(exact.precision, abs=1e-6)
    found = NeighbourNodes.plug_in(near, values, 128).krige(TARGETS)
    assert found == pytest.approx(np.array(Node.solve(exact, values, np.inf).krige(TARGETS)), 1e-5)
    space = SearchSpace(kernel, sites, values)
    for reml in [True] + [False] * (not kernel.covariance.intrinsic):
        expected = Likelihood(space, values, reml)(point := space.typical())
        found = NeighbourLikelihood(space, near, values, reml, 100)(point)
        assert found.gradient == pytest.approx(expected.gradient, rel=1e-4, abs=1e-5)
        at_point = NeighbourSystem(found.kernel_at(point), sites)
        assert at_point.log_likelihood(values, reml) == pytest.approx(expected.value, abs=1e-5)


@pytest.mark.parametrize("name", ["exponential", "matern", "power_law"])
def test_estimates_and_errors_are_those_of_the_exact_fit(name):
    sites, values = data(kernel := KERNELS[name], 300)
    exact = fit_kernel(kernel, sites, values, starts=1)
    near = fit_kernel(replace(kernel, approximation="vecchia"), sites, values)
    assert near.converged and near.at_bound == exact.at_bound
    for key, error in exact.standard_errors().items():
        assert near.kernel.values[key] == pytest.approx(exact.kernel.values[key], abs=0.3 * error)
    assert near.standard_errors()["nugget"] == pytest.approx(
        exact.standard_errors()["nugget"], 0.15
    )
    hidden, kept = np.arange(10), np.arange(10, 300)
    assert from_the_rest(near, hidden, kept) == pytest.approx(
        from_the_rest(exact, hidden, kept), abs=0.03
    )


def test_a_sample_of_conditionals_stands_for_all():
    sites, values = data(kernel := KERNELS["exponential"], 500)
    space, system = SearchSpace(kernel, sites, values), NeighbourSystem(kernel, sites)
    whole, sample = (
        NeighbourLikelihood(space, system, values, True, most)(space.typical())
        for most in (500, 200)
    )
    assert sample.information[1, 1] == pytest.approx(whole.information[1, 1], rel=0.15)
    assert sample.factor == pytest.approx(whole.factor, rel=0.25)


def test_planning_values_lie_half_a_unit_of_likelihood_from_a_bound():
    kernel = example_kernel(nugget=0.0)
    sites = Sites.at(POINTS[:300])
    values = simulate(
        example_kernel("matern", 0.0),
        POINTS[:300],
        np.random.default_rng(3),
    )
    fit = fit_kernel(replace(kernel, approximation="vecchia"), sites, values)
    planned = NeighbourSystem(planning_kernel(fit), sites)
    assert fit.at_bound == {"nugget": "lower"}
    assert fit.log_likelihood - planned.log_likelihood(values) == pytest.approx(0.5, abs=0.1)


def test_the_check_reports_its_true_error_and_takes_more_sites_where_needed():
    sizes = []
    for kernel in (example_kernel(nugget=0.01), example_kernel("gaussian", nugget=1.0)):
        sites, values = data(kernel, 500)
        nodes, error = checked_nodes(NeighbourSystem(kernel, sites), values, TARGETS)
        exact = Node.solve(KrigingSystem(kernel, sites), values, np.inf).krige(TARGETS)
        truth = discrepancies(nodes.predict(TARGETS), Normal(exact[0][0], exact[1][0])).max()
        assert error == pytest.approx(truth, abs=1e-9) and error < 0.01
        alone = nodes.predict(TARGETS[np.array([7])])
        assert alone.mean == pytest.approx(nodes.predict(TARGETS).mean[7])
        sizes.append(nodes.size)
    assert sizes[0] < sizes[1]


def test_augmentation_predicts_censored_data_as_the_full_chains_do(monkeypatch):
    kernel = example_kernel()
    sites, values = data(kernel, 90)
    limit = np.quantile(values, 0.3)
    bounds = Bounds(np.where(values < limit, -np.inf, values), np.maximum(values, limit))
    fit = fit_censored(kernel, sites, bounds)
    expected = Predictor(fit, bounds=bounds).predict(TARGETS)
    for module in ("estimation.censoring", "prediction.predictor"):
        monkeypatch.setattr(f"netdesign.models.{module}.MANY_SITES", 50)
    quick = Predictor(fit_censored(kernel, sites, bounds), bounds=bounds)
    assert "many" in quick.reason and len(quick.draw_kernels(3, 0)) == 3
    assert discrepancies(quick.predict(TARGETS), expected).mean() < 0.05
