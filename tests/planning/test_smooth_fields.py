"""Noise-free smooth fields, whose covariance matrices are singular or nearly so."""

import numpy as np
import pytest

import netdesign as nd

REGION = nd.Region.from_bounds([0, 0, 1000, 1000])
QUICK = {"workers": 1, "optimizer": nd.Annealing(effort=0.1, chains=1)}


@pytest.mark.parametrize("family", ["exponential_power", "matern"])
def test_a_plan_improves_on_smooth_data(family):
    xy = 1000 * np.random.default_rng(0).random((40, 2))
    stations = nd.Stations.from_arrays(xy, np.sin(xy[:, 0] / 300) + np.cos(xy[:, 1] / 200))
    planner = nd.Planner(
        nd.SpatialModel(family).fit(stations), REGION, targets=nd.Targets(count=150)
    )
    with pytest.warns(nd.ModelWarning, match="adds .* to the nugget"):
        plan = planner.optimize(add=3, **QUICK)
    assert plan.after < plan.before


def test_a_new_network_under_a_gaussian_covariance_without_a_nugget():
    model = nd.SpatialModel(
        nd.ExponentialPower(power=2), fixed={"nugget": 0}, assumed={"variance": 1, "range": 900}
    )
    planner = nd.Planner(model, REGION, targets=nd.Targets(count=150))
    with pytest.warns(nd.ModelWarning, match="adds 1e-06 to the nugget"):
        plan = planner.optimize(add=40, **QUICK)
    assert plan.after < plan.baselines["best"].min()
