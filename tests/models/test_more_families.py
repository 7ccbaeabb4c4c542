"""The spherical and Gaussian families, sums, and kernels whose variance changes with place."""

import numpy as np
import pytest
import scipy
from scipy.spatial.distance import cdist
from studies import AREA, Project, scatter, simulated, xy_of

import netdesign as nd
from netdesign.models.covariances.base import Jet
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.criteria.base import Setting
from netdesign.models.criteria.classical import Entropy, KrigingVariance
from netdesign.models.criteria.objective import DesignObjective
from netdesign.models.locations import Predictands, Sites

TABLE = simulated(60)
XY, AT = xy_of(TABLE), scatter(5, 9)
STATIONS = nd.Stations.from_arrays(XY, TABLE["value"])


def spherical(d, variance, length):
    return np.where(d < length, variance * (1 - 1.5 * d / length + 0.5 * (d / length) ** 3), 0)


def gaussian(d, variance, length):
    return variance * np.exp(-((d / length) ** 2))


def ordinary_kriging(among, cross, own, values):
    bordered = np.block([[among, np.ones((len(among), 1))], [np.ones(len(among)), 0]])
    right = np.vstack([cross, np.ones(cross.shape[1])])
    solved = np.linalg.solve(bordered, right)
    return values @ solved[:-1], own - (right * solved).sum(axis=0)


def restricted_likelihood(among, values):
    """With the overall scale at its best."""
    contrasts = scipy.linalg.null_space(np.ones((1, len(values))))
    matrix, data = contrasts.T @ among @ contrasts, contrasts.T @ values
    matrix *= data @ np.linalg.solve(matrix, data) / len(data)
    return scipy.stats.multivariate_normal(cov=matrix).logpdf(data) - np.log(len(values)) / 2


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        (nd.Spherical(variance=2, range=300), lambda d: spherical(d, 2, 300)),
        (nd.Gaussian(variance=2, range=300), lambda d: gaussian(d, 2, 300)),
        (
            nd.Spherical(variance=1, range=90)
            + nd.Gaussian(variance=3, range=400)
            + nd.Exponential(variance=0.5, range=50),
            lambda d: spherical(d, 1, 90) + gaussian(d, 3, 400) + 0.5 * np.exp(-d / 50),
        ),
    ],
    ids=["spherical", "gaussian", "sum"],
)
def test_known_parameters_give_textbook_kriging(family, formula):
    found = nd.SpatialModel(family, fixed={"nugget": 0.1}).fit(STATIONS).predict(AT)
    among = formula(cdist(XY, XY)) + 0.1 * np.eye(len(XY))
    mean, variance = ordinary_kriging(
        among, formula(cdist(XY, AT)), formula(np.zeros(1)), STATIONS.values
    )
    assert found["mean"].to_numpy() == pytest.approx(mean)
    assert found["sd"].to_numpy() ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("seed", range(4))
def test_a_spherical_fit_finds_the_highest_of_its_maxima(seed):
    table = simulated(40, seed)
    xy, values = xy_of(table), table["value"].to_numpy()
    field = nd.SpatialModel("spherical").fit(nd.Stations.from_arrays(xy, values))
    searched = max(
        restricted_likelihood(spherical(cdist(xy, xy), 1, length) + nugget * np.eye(40), values)
        for length in np.geomspace(50, 3000, 40)
        for nugget in (0, 0.03, 0.1, 0.3, 1)
    )
    assert searched - 1e-6 <= field.log_likelihood < searched + 0.5


def test_a_sum_fits_at_least_as_well_as_each_part_and_plans():
    field = nd.SpatialModel(nd.Exponential() + nd.Matern(smoothness=2.5)).fit(STATIONS)
    for part in (nd.Exponential(), nd.Matern(smoothness=2.5)):
        assert field.log_likelihood >= nd.SpatialModel(part).fit(STATIONS).log_likelihood - 1e-4
    assert set(field.parameters) == {
        "variance",
        "share_1",
        "range_1",
        "range_2",
        "smoothness_2",
        "nugget",
    }
    table = field.predict(AT)
    assert (table["lower"] < table["mean"]).all() and (table["mean"] < table["upper"]).all()
    planner = nd.Planner(field, AREA, targets=nd.Targets(count=40), candidates=scatter(30, 4))
    plan = planner.optimize(add=2, optimizer="greedy", workers=1)
    assert plan.after < plan.before


@pytest.mark.parametrize("written", ["spherical + exponential", ["spherical", "exponential"]])
def test_a_scenario_takes_a_sum(written, tmp_path):
    model = {"covariance": written, "fixed": {"range_1": 100, "share_1": 0.2}}
    results = Project(tmp_path).run(model=model, design={"add": 1}, report={"enabled": True})
    expected = nd.SpatialModel(nd.Spherical(range=100) + nd.Exponential(), fixed={"share_1": 0.2})
    table = simulated()
    field = expected.fit(nd.Stations.from_arrays(xy_of(table), table["value"]))
    assert results.summary["model"]["parameters"] == pytest.approx(field.parameters)
    assert "Spherical + exponential" in (results.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nd.Exponential() + nd.PowerLaw(), "cannot be part of a sum"),
        (lambda: nd.Exponential(variance=1) + nd.Matern(), "every part or of none"),
        (lambda: nd.SpatialModel("exponential + sperical"), "Did you mean 'spherical'"),
        (lambda: nd.SpatialModel("gaussian + matern", fixed={"range": 1}), "range_1"),
    ],
)
def test_sums_that_cannot_be_are_refused(build, message):
    with pytest.raises(nd.InputError, match=message):
        build()


class Growing(Kernel):
    """An exponential whose standard deviation grows to the east."""

    def between(self, left, right, *_):
        return Jet(np.outer(1 + left[:, 0], 1 + right[:, 0]) * np.exp(-cdist(left, right)), [], [])

    def diagonal(self, points, *_):
        return Jet((1 + points[:, 0]) ** 2, [], [])


@pytest.mark.parametrize("criterion", [KrigingVariance(), Entropy()], ids=lambda each: each.name)
def test_scores_and_updates_take_the_variance_at_each_point(criterion):
    kernel = Growing(nd.Exponential(), {"variance": 1.0, "range": 1.0, "nugget": 0.1})
    pool, at = XY[:12] / 500, AT / 500
    objective = DesignObjective(criterion, Setting(kernel, Sites.at(pool), Predictands.at(at)))

    def expected(rows):
        among = kernel.between(pool[rows], pool[rows]).value + 0.1 * np.eye(len(rows))
        if isinstance(criterion, Entropy):
            return -np.linalg.slogdet(among)[1]
        cross = kernel.between(pool[rows], at).value
        return ordinary_kriging(among, cross, (1 + at[:, 0]) ** 2, np.zeros(len(rows)))[1].mean()

    scores = objective.start(np.arange(6)).scores_if_added(np.arange(6, 12))
    assert scores == pytest.approx([expected([*range(6), site]) for site in range(6, 12)])
