import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import pdist
from support import FAMILIES, covariance_matrix, example_kernel, linear, meuse, reference, simulate

from netdesign.errors import InputError
from netdesign.models.covariances.distances import StretchedDistance
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.estimation.box_cox import estimate_box_cox
from netdesign.models.estimation.censoring import Bounds, fit_censored
from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.estimation.likelihood import Likelihood
from netdesign.models.estimation.planning import planning_kernel, shows_no_correlation
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Sites
from netdesign.models.validation import leave_one_out


def textbook_likelihood(kernel, sites, values, restricted=True):
    matrix = covariance_matrix(kernel, sites.points) + np.diag(sites.error_variance)
    inverse = np.linalg.inv(matrix + 50 * kernel.covariance.intrinsic)
    gram = sites.trend.T @ inverse @ sites.trend
    residual = values - sites.trend @ np.linalg.solve(gram, sites.trend.T @ inverse @ values)
    count = len(values) - restricted * len(gram)
    logs = restricted * np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
    return -(logs + residual @ inverse @ residual + count * np.log(2 * np.pi)) / 2


def field(kernel, count=40, seed=0, errors=0.0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    return Sites.at(points, linear(points), errors * rng.random(count)), simulate(
        kernel, points, rng
    )


def test_reml_matches_nlme_on_meuse():
    stations, expected = meuse()[0], reference("meuse")["reml"]
    sites = Sites.at(stations[["x", "y"]], linear(np.sqrt(stations["dist"])))
    fit = fit_kernel(example_kernel(), sites, np.log(stations["zinc"].to_numpy()))
    for name in ("variance", "range", "nugget"):
        assert fit.kernel.values[name] == pytest.approx(expected[name], rel=1e-4)
    assert fit.system.solve(fit.values)[1] == pytest.approx(expected["beta"], rel=1e-4)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert fit.converged
    assert not fit.at_bound
    assert planning_kernel(fit) is fit.kernel


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("case", ["free", "errors", "fixed_nugget", "fixed_scale", "ml"])
def test_likelihood_and_gradient(family, case):
    kernel = example_kernel(family)
    dropped = {"fixed_nugget": "nugget", "fixed_scale": kernel.scale_name}.get(case)
    kernel = example_kernel(family, estimated=tuple(n for n in kernel.estimated if n != dropped))
    sites, values = field(kernel, errors=0.2 * (case == "errors"))
    if case == "ml" and family == "power_law":
        with pytest.raises(InputError, match="reml"):
            fit_kernel(kernel, sites, values, "ml")
        return
    space = SearchSpace(kernel, sites, values)
    likelihood, point = Likelihood(space, values, case != "ml"), space.typical() - 0.1
    value, gradient, factor, _ = likelihood(point)
    found = space.kernel_at(point, factor)
    assert value == pytest.approx(textbook_likelihood(found, sites, values, case != "ml"), abs=1e-7)
    steps = 1e-5 * np.eye(len(point))
    slopes = [
        (likelihood(point + h, 0).value - likelihood(point - h, 0).value) / 2e-5 for h in steps
    ]
    assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("estimator", ["reml", "ml"])
@pytest.mark.parametrize("seed", range(3))
def test_no_global_search_finds_a_higher_likelihood(estimator, seed):
    kernel = example_kernel()
    sites, values = field(kernel, seed=seed)

    def loss(logs):
        trial = kernel.with_values(**dict(zip(kernel.estimated, np.exp(logs), strict=True)))
        return -textbook_likelihood(trial, sites, values, estimator == "reml")

    best = optimize.differential_evolution(loss, [(-3, 4), (-4, 3), (-8, 2)], rng=0, popsize=6)
    assert fit_kernel(kernel, sites, values, estimator).log_likelihood >= -best.fun - 1e-5


def test_the_standard_error_of_a_lone_variance():
    kernel = example_kernel(nugget=0.0, estimated=("variance",))
    fit = fit_kernel(kernel, *field(kernel))
    expected = fit.kernel.values["variance"] * np.sqrt(2 / 37)
    assert fit.standard_errors() == pytest.approx({"variance": expected})


def test_the_variogram_fit_minimises_cressies_criterion():
    sites, values = field(example_kernel(nugget=0.5).with_values(range=0.08), 120)
    residuals = values - sites.trend @ np.linalg.lstsq(sites.trend, values)[0]
    distance, halves = pdist(sites.points), pdist(residuals[:, None], "sqeuclidean") / 2
    label = (15 * (2 * distance / distance.max()) ** (2 / 3)).astype(int)
    classes = [label == k for k in np.unique(label) if k < 15]

    def loss(logs):
        variance, length, nugget = np.exp(logs)
        model = nugget + variance * (1 - np.exp(-distance / length))
        return sum(c.sum() * (halves[c].mean() / model[c].mean() - 1) ** 2 for c in classes)

    best = optimize.minimize(loss, np.log([1.5, 0.08, 0.5]), method="Nelder-Mead", tol=1e-9)
    found = fit_kernel(example_kernel(), sites, values, "variogram").kernel.values
    assert list(found.values()) == pytest.approx(np.exp(best.x), rel=1e-3, abs=1e-6)


def test_anisotropy_is_recovered():
    values = {**example_kernel(nugget=0.01).values, **StretchedDistance.from_ellipse(60, 0.3)}
    kernel = Kernel(example_kernel().covariance, values, tuple(values), StretchedDistance())
    found = fit_kernel(kernel, *field(kernel, 200)).kernel.values
    ellipse = kernel.distance.reported(found)
    assert ellipse["anisotropy_angle"] == pytest.approx(60, abs=8)
    assert ellipse["anisotropy_ratio"] == pytest.approx(0.3, abs=0.1)


def test_planning_values_are_half_a_log_likelihood_inside_a_bound():
    sites, values = field(example_kernel("power_law").with_values(power=1.7), 50, seed=1)
    sites = Sites.at(sites.points)
    fit = fit_kernel(example_kernel(), sites, values)
    assert fit.at_bound == {"range": "upper"}
    planned = planning_kernel(fit)
    assert planned.values["range"] < fit.kernel.values["range"] / 10
    drop = fit.log_likelihood - textbook_likelihood(planned, sites, values)
    assert 0 < drop <= 0.501


def test_noise_gets_a_typical_range_for_planning():
    sites, _ = field(example_kernel())
    fit = fit_kernel(example_kernel(), sites, np.random.default_rng(3).normal(size=40))
    assert shows_no_correlation(fit)
    planned = planning_kernel(fit).values
    assert 0.2 < planned["range"] < 0.3
    assert 0 < planned["variance"] < 2 * planned["nugget"]


def test_leave_one_out_equals_deleting_each_site():
    sites, values = field(example_kernel(), 15, errors=0.1)
    fit = fit_kernel(example_kernel(), sites, values)
    found = leave_one_out(fit)
    matrix = covariance_matrix(fit.kernel, sites.points) + np.diag(sites.error_variance)
    for row in range(15):
        rest = np.arange(15) != row
        system = KrigingSystem(fit.kernel, sites[rest])
        cross, trend = matrix[rest][:, [row]], sites.trend[[row]]
        assert found.mean[row] == pytest.approx(values[rest] @ system.weights(cross, trend)[:, 0])
        assert found.sd[row] ** 2 == pytest.approx(
            system.variance(cross, trend, matrix[row, row])[0]
        )


def test_censored_fit_of_independent_values_matches_the_tobit_estimate():
    rng = np.random.default_rng(0)
    values, sites = rng.normal(size=150), Sites.at(rng.random((150, 2)))
    hidden = values < -0.3
    bounds = Bounds(np.where(hidden, -np.inf, values), np.where(hidden, -0.3, values))
    kernel = example_kernel(nugget=0.0, estimated=("variance",)).with_values(range=1e-6)
    fit = fit_censored(kernel, sites, bounds)
    mean, sd = stats.norm.fit(stats.CensoredData.left_censored(bounds.upper, hidden))
    assert fit.values.mean() == pytest.approx(mean, abs=0.02)
    assert fit.kernel.values["variance"] == pytest.approx(sd**2, rel=0.04)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_box_cox_finds_the_power_in_any_unit(power):
    sites, values = field(example_kernel(), 150, seed=2)
    values = values - values.min() + 0.5
    data = np.exp(values) if power == 0 else values ** (1 / power)
    found = [
        estimate_box_cox(example_kernel(), sites, Bounds(unit * data, unit * data)).power
        for unit in (1e-9, 1e9)
    ]
    assert found[0] == found[1] == pytest.approx(power, abs=0.21)


@pytest.mark.parametrize("seed", [58, 190])
def test_jitter_does_not_stand_in_for_a_forbidden_nugget(seed):
    kernel = example_kernel("exponential_power", 0.0, ("variance", "range", "power"))
    sites, values = field(kernel.with_values(variance=1.0, power=0.5), 15, seed)
    fit = fit_kernel(kernel, sites, values)
    assert fit.system.jitter == 0
    assert fit.log_likelihood == pytest.approx(textbook_likelihood(fit.kernel, sites, values))
