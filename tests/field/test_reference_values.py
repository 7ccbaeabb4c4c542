"""Meuse through the public interface, against R and a separate implementation."""

import numpy as np
import pytest
from studies import Project
from support import SCENARIOS, meuse, reference

import netdesign as nd

EXPECTED = reference("meuse")
DISTANCE = nd.Covariate("dist", transform="sqrt")


@pytest.fixture(scope="module")
def stations():
    return nd.Stations.read(SCENARIOS / "meuse" / "stations.csv", value="zinc", crs="EPSG:28992")


@pytest.fixture(scope="module")
def field(stations):
    return nd.SpatialModel(nd.Exponential(), transform="log", covariates=[DISTANCE]).fit(stations)


def test_reml(field):
    expected = EXPECTED["reml"]
    wanted = {name: expected[name] for name in ("variance", "range", "nugget")}
    assert field.parameters == pytest.approx(wanted, rel=1e-4)
    assert field.log_likelihood == pytest.approx(expected["log_likelihood"], rel=1e-4)
    assert field.coefficients["estimate"].tolist() == pytest.approx(expected["beta"], rel=1e-4)
    assert field.at_bound == []


@pytest.mark.parametrize("case", EXPECTED["kriging"]["cases"], ids=lambda case: case["covariance"])
def test_kriging_from_the_command_line(case, tmp_path):
    table, grid = meuse()
    project = Project(tmp_path, table.assign(value=np.log(table["zinc"])))
    names = ("variance", "range", "nugget", "smoothness", "power")
    model = {"covariance": case["covariance"], "fixed": {k: case[k] for k in names if k in case}}
    if "dist" in case["trend"]:
        model["covariates"] = [{"name": "dist", "transform": "sqrt"}]
    else:
        model["trend"] = case["trend"]
    found = project.predict(
        grid, crs="EPSG:28992", region=None, model=model, prediction={"of": "measurement"}
    )
    np.testing.assert_allclose(found["mean"], case["mean"], rtol=1e-8)
    np.testing.assert_allclose(found["sd"] ** 2, case["kriging_variance"], rtol=1e-8)
    np.testing.assert_array_equal(found[["x", "y"]], grid[["x", "y"]])


@pytest.mark.parametrize(
    ("method", "key", "tolerance"),
    [
        ("plug_in", "plug_in", 1e-4),
        ("laplace", "laplace_quantile_expansion", 1e-3),
        ("integrated", "integrated", 2e-3),
    ],
)
def test_intervals(field, method, key, tolerance):
    found = field.predict(meuse()[1], method=method)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(np.log(found[end]), EXPECTED["bayes"][key][end], atol=tolerance)


def test_laplace_distribution_function(field):
    expected = EXPECTED["bayes"]["laplace_cdf"]
    found = field.distribution(meuse()[1], method="laplace").cdf(np.exp(expected["at"]))
    np.testing.assert_allclose(found, expected["value"], atol=1e-3)
