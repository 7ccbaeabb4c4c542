"""Standard errors, diagnostics and block averages, against dense textbook formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.spatial.distance import pdist
from studies import KNOWN, covariance, fit, krige, simulated, xy_of

import netdesign as nd

TABLE = simulated(60, seed=4)  # Its estimates are off their bounds, and so have standard errors.
XY, VALUES = xy_of(TABLE), TABLE["value"].to_numpy()


def among(values):
    return covariance(XY, XY, values) + values["nugget"] * np.eye(len(XY))


def test_the_trend_and_its_errors_are_those_of_generalised_least_squares():
    # A covariate that is already standardised has one coefficient, however it is scaled inside.
    height = stats.zscore(np.random.default_rng(1).random(len(XY)))
    model = nd.SpatialModel(covariates=["height"], fixed=KNOWN)
    found = fit(TABLE.assign(height=height), model).coefficients
    peer = sm.GLS(VALUES, sm.add_constant(height), sigma=among(KNOWN)).fit()
    np.testing.assert_allclose(found["estimate"], peer.params)
    np.testing.assert_allclose(found["standard_error"] ** 2, np.diag(peer.normalized_cov_params))


def test_standard_errors_invert_the_restricted_information():
    field = fit(TABLE, nd.SpatialModel())
    values = field.parameters
    inverse = np.linalg.inv(among(values))
    precision = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    products = [
        precision @ (among({**values, name: value * (1 + 1e-6)}) - among(values)) / (1e-6 * value)
        for name, value in values.items()
    ]
    information = [[np.trace(a @ b) / 2 for a in products] for b in products]
    expected = dict(zip(values, np.sqrt(np.diag(np.linalg.inv(information))), strict=True))
    assert field.standard_errors == pytest.approx(expected, rel=1e-4)


def test_aic_charges_two_for_each_estimated_parameter():
    counts = {"exponential": 3, "exponential_power": 4}
    table = fit(TABLE, nd.SpatialModel()).compare_families(families=list(counts))
    for family, count in counts.items():
        log_likelihood = fit(TABLE, nd.SpatialModel(family)).log_likelihood
        assert table.loc[family, "aic"] == pytest.approx(2 * count - 2 * log_likelihood, abs=0.01)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("chance", "suspected"), [(0.045, True), (0.055, False)])
def test_a_suspect_would_arise_in_under_one_network_of_twenty(sign, chance, suspected):
    weights, errors = krige(XY[1:], XY[:1])
    sd = np.sqrt(errors.item() + KNOWN["nugget"])
    first = (VALUES[1:] @ weights).item() + sign * sd * stats.norm.isf(chance / 2 / len(XY))
    checked = fit(TABLE.assign(value=[first, *VALUES[1:]])).cross_validate()
    assert ("S00" in checked.suspects) == suspected


def test_the_models_variogram_is_half_the_variance_of_a_difference_with_known_errors():
    # So few stations have all their pairs used, here in one class.
    xy, sd = XY[:20], np.linspace(0.5, 2, 20)
    stations = nd.Stations.from_arrays(xy, VALUES[:20], error_sd=sd)
    found = nd.SpatialModel(fixed=KNOWN).fit(stations).variogram(classes=1)
    matrix = covariance(xy, xy) + np.diag(KNOWN["nugget"] + sd**2)
    differences = [np.eye(20)[i] - np.eye(20)[j] for i in range(20) for j in range(i)]
    expected = np.mean([each @ matrix @ each / 2 for each in differences])
    assert found["pairs"].item() == len(differences)
    assert found["distance"].item() == pytest.approx(pdist(xy).mean())
    assert found["model"].item() == pytest.approx(expected)


@pytest.mark.parametrize(("transform", "inverse"), [("log", np.exp), ("sqrt", np.square)])
def test_the_exceedance_of_a_transformed_block_is_that_of_simulated_means(transform, inverse):
    field = fit(
        TABLE.assign(value=inverse(VALUES)), nd.SpatialModel(transform=transform, fixed=KNOWN)
    )
    centres = np.arange(305, 500, 10.0)
    weights, errors = krige(XY, np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2))
    rng = np.random.default_rng(1)
    draws = rng.multivariate_normal(VALUES @ weights, errors, 10_000, method="cholesky")
    threshold = np.quantile(inverse(draws).mean(axis=1), 0.8)
    found = field.block_averages(nd.Region.from_bounds([300, 300, 500, 500]), threshold=threshold)
    # The two simulations together have a standard error of 0.0075.
    assert found["exceedance"].item() == pytest.approx(0.2, abs=0.025)
