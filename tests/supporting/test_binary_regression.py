import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from netdesign.errors import ConvergenceWarning, InputError
from netdesign.models.supporting.binary_regression import BinaryRegression

LINKS = {
    "probit": families.links.Probit,
    "logit": families.links.Logit,
    "cloglog": families.links.CLogLog,
}
LAWS = {"probit": stats.norm, "logit": stats.logistic, "cloglog": stats.gumbel_l}


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def simulated(seed):
    rng = np.random.default_rng(seed)
    X = with_intercept(*rng.normal(size=(2, 150)))
    return X, rng.normal(size=150) < X @ [0.2, 0.8, -0.5]


@pytest.mark.parametrize("link", LINKS)
def test_agrees_with_statsmodels(link):
    X, y = simulated(1)
    fit = BinaryRegression(link).fit(X, y)
    other = GLM(y, X, families.Binomial(LINKS[link]())).fit(tol=1e-12, tol_criterion="params")
    assert_allclose(fit.coefficients, other.params, rtol=1e-7)
    assert_allclose(fit.covariance, other.cov_params(), rtol=1e-6)
    assert_allclose(fit.deviance, other.deviance)
    assert_allclose(fit.p_values, other.pvalues, rtol=1e-6)
    ours, theirs = fit.predict(X[:9]), other.get_prediction(X[:9])
    assert_allclose(ours.probability, theirs.predicted_mean, rtol=1e-6)
    assert_allclose(ours.standard_error, theirs.se_mean, rtol=1e-6)
    derived = fit.delta_method(lambda beta: LAWS[link].cdf(X[:9] @ beta))
    assert_allclose(derived.standard_error, theirs.se_mean, rtol=1e-6)
    hypothesis = (np.array([[0, 1, 1], [1, 0, 0]]), np.array([0.5, 0]))
    test, expected = fit.wald_test(*hypothesis), other.wald_test(hypothesis, scalar=True)
    assert_allclose(
        [test.statistic, test.p_value], [expected.statistic, expected.pvalue], rtol=1e-6
    )


def test_age_at_menarche_matches_r(shared_data):
    girls = pd.read_csv(shared_data / "juul" / "juul.csv").query("8 < age < 20 and menarche > 0")
    assert len(girls) == 519
    fits = {}
    for link, logged, expected in [
        ("probit", False, [13.18563, 1.15965, 197.39010]),
        ("logit", False, [13.19011, 1.19542, 200.66428]),
        ("probit", True, [13.17970, 1.17001, 198.04637]),
        ("cloglog", True, [13.20256, 1.18829, 198.59319]),
    ]:
        X = with_intercept(np.log(girls["age"]) if logged else girls["age"])
        fit = fits[link, logged] = BinaryRegression(link).fit(X, girls["menarche"] - 1)
        age = fit.latent_threshold(log_covariate=logged)
        assert_allclose([age.mean.value, age.sd.value, fit.deviance], expected, rtol=1e-4)
    normal = fits["probit", False].latent_threshold()
    assert_allclose(
        [normal.mean.standard_error, normal.sd.standard_error], [0.11853, 0.10901], rtol=1e-4
    )
    assert_allclose(fits["logit", False].coefficients, [-20.01321, 1.517289], rtol=1e-4)
    weibull = fits["cloglog", True].latent_threshold(log_covariate=True)
    assert_allclose(
        [1 / weibull.scale.value, np.exp(weibull.location.value)], [13.57193, 13.71689], rtol=1e-4
    )


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("stretch", [0.1, -0.1])
def test_thresholds_match_integrated_moments(link, stretch):
    X, y = simulated(2)
    fit = BinaryRegression(link).fit(X[:, :2] * [1, stretch], y)
    noise = np.linspace(-60, 60, 6001)
    weights, (intercept, slope) = LAWS[link].pdf(noise), fit.coefficients
    for logged, scale in ((False, np.asarray), (True, np.exp)):
        thresholds, summary = (
            scale((noise - intercept) / slope),
            fit.latent_threshold(log_covariate=logged),
        )
        assert_allclose(summary.mean.value, np.average(thresholds, weights=weights))
        assert_allclose(summary.sd.value**2, np.cov(thresholds, aweights=weights, bias=True))
        assert_allclose(summary.median.value, scale((LAWS[link].median() - intercept) / slope))


@given(st.integers(0, 10_000), st.sampled_from(list(LINKS)))
def test_predictions_ignore_the_origin_and_units_of_covariates(seed, link):
    X, y = simulated(seed)
    moved = X * [1, 10, 1e-9] + [0, 5e6, 0]
    first, second = (BinaryRegression(link).fit(each, y).predict(each) for each in (X, moved))
    assert_allclose(first.probability, second.probability, atol=1e-8)
    assert_allclose(first.standard_error, second.standard_error, atol=1e-8)


@pytest.mark.parametrize("link", LINKS)
def test_near_separation_and_far_tails_are_fitted(link):
    x = np.append(np.linspace(-1, 1, 200), [-50, 50])
    y = x > 0
    y[[99, 100]] = True, False
    fit = BinaryRegression(link).fit(with_intercept(x), y)
    assert fit.converged
    assert_allclose(fit.predict([[1, -1e4], [1, 1e4]]).probability, [0, 1])


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (with_intercept([1, 2, 3, 4]), [0, 0, 1, 1], "separation"),
        (with_intercept([1, 2, 2, 3]), [0, 0, 1, 1], "separation"),
        (with_intercept([1, 2, 3, 4, 5], [0, 0, 0, 0, 1]), [0, 1, 1, 0, 1], "separation"),
        (with_intercept([1, 2, 3, 4]), [1, 1, 1, 1], "Every outcome is 1"),
        (with_intercept([1, 2, 3, 4], [3, 5, 7, 9]), [0, 1, 1, 0], "collinear: column 2"),
        (with_intercept([1, 2, 3, 4]), [1, 2, 2, 1], "only 0 and 1"),
        (with_intercept([1, 2, np.nan, 4]), [0, 1, 1, 0], "missing"),
        (with_intercept([1, 2, 3]), [0, 1], "one outcome per row"),
    ],
)
def test_bad_input(X, y, message):
    with pytest.raises(InputError, match=message):
        BinaryRegression().fit(X, y)


def test_misuse_is_explained():
    with pytest.raises(InputError, match="Did you mean 'logit'"):
        BinaryRegression("logitt")
    with pytest.warns(ConvergenceWarning):
        fit = BinaryRegression(max_iterations=1).fit(*simulated(1))
    with pytest.raises(InputError, match="single covariate"):
        fit.latent_threshold()
    with pytest.raises(InputError, match="dependent"):
        fit.wald_test([[0, 1, 0], [0, 2, 0]])
    with pytest.raises(InputError, match="3 columns"):
        fit.predict([[1, 2]])
