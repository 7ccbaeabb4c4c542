import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from netdesign.errors import DataWarning, InputError
from netdesign.models.supporting.gamma_shape import gamma_shape_conditional, sample_gamma_mean
from netdesign.models.supporting.precisions import shrink_variances

GRID = np.geomspace(1e-7, 200, 20_001)


def true_density(x, prior):
    density = stats.gamma.pdf(x, GRID, scale=1 / GRID) * stats.gamma.pdf(GRID, prior, 0, 1 / prior)
    return density / integrate.trapezoid(density, GRID)


@given(st.integers(0, 10_000), st.floats(-1, 4), st.integers(1, 50))
def test_result_solves_the_matching_equations(seed, log_shape, n):
    x = np.random.default_rng(seed).gamma(10**log_shape, 3 / 10**log_shape, n)
    law = gamma_shape_conditional(x, mean=3, prior_shape=0.1, prior_rate=0.001)
    a, misfit = law.shape / law.rate, np.sum(x / 3 - np.log(x / 3) - 1)
    shape = 0.1 - n * a + n * a**2 * special.polygamma(1, a)
    rate = 0.001 + (shape - 0.1) / a - n * np.log(a) + n * special.digamma(a) + misfit
    assert_allclose([law.shape, law.rate], [shape, rate], rtol=1e-7)


@pytest.mark.parametrize("n", [1, 10, 100])
def test_extreme_shapes_settle_within_four_iterations(n):
    rng = np.random.default_rng(n)
    shapes = np.tile(10.0 ** np.arange(-6, 7)[:, None], n)
    log_x = np.log(rng.standard_gamma(shapes + 1) / shapes) - rng.exponential(1 / shapes)
    priors = np.array([1, 0.1, 0.01])[:, None, None]
    law = gamma_shape_conditional(None, [[0.5], [1], [2]], priors, priors, log_x=log_x)
    assert law.iterations.shape == (3, 3, 13)
    assert law.iterations.max() <= 4


def test_padded_batch_equals_single_calls():
    sets = [[0.2, 3.0, 1.0], [1.1, np.nan, np.nan], [np.nan] * 3]
    batch = gamma_shape_conditional(sets, mean=[1, 2, 3], prior_shape=2, prior_rate=5)
    singles = [gamma_shape_conditional(x, mean, 2, 5) for x, mean in ((sets[0], 1), ([1.1], 2))]
    assert_allclose(batch.shape, [law.shape for law in singles] + [2])
    assert_allclose(batch.rate, [law.rate for law in singles] + [5])


def test_distances_match_quadrature():
    law = gamma_shape_conditional([0.3], prior_shape=0.5, prior_rate=0.5)
    true, near = true_density(0.3, 0.5), stats.gamma.pdf(GRID, law.shape, scale=1 / law.rate)
    parts = [np.abs(true - near) / 2, special.rel_entr(true, near), special.rel_entr(near, true)]
    assert_allclose(
        list(vars(law.distances(100_000)).values()), integrate.trapezoid(parts, GRID), rtol=0.01
    )


def test_metropolis_removes_the_error_of_the_approximation():
    rng = np.random.default_rng(1)
    law = gamma_shape_conditional(np.full((30_000, 1), 0.3), prior_shape=0.1, prior_rate=0.1)
    cumulative = integrate.cumulative_trapezoid(true_density(0.3, 0.1), GRID, initial=0)
    shapes = law.sample(rng)
    assert stats.kstest(shapes, stats.gamma(law.shape[0], 0, 1 / law.rate[0]).cdf).pvalue > 0.001
    assert stats.kstest(np.interp(shapes, GRID, cumulative), "uniform").pvalue < 0.001
    for _ in range(15):
        shapes = law.metropolis(shapes, rng)
    assert stats.kstest(np.interp(shapes, GRID, cumulative), "uniform").pvalue > 0.001


def test_mean_update_follows_the_posterior():
    x, means = np.array([0.5, 2.0, 4.0]), np.geomspace(0.05, 500, 5000)
    density = stats.gamma.pdf(x[:, None], 2.5, scale=means / 2.5).prod(axis=0)
    cumulative = integrate.cumulative_trapezoid(
        density * stats.invgamma.pdf(means, 2, 0, 3), means, initial=0
    )
    draws = sample_gamma_mean(np.tile(x, (5000, 1)), 2.5, 2, 3)
    assert (
        stats.kstest(np.interp(draws, means, cumulative / cumulative[-1]), "uniform").pvalue > 0.001
    )


@pytest.mark.parametrize("true_shape", [0.7, 3, 100])
def test_shrunken_variances_match_quadrature(true_shape):
    rng = np.random.default_rng(2)
    freedom = rng.integers(1, 6, 40)
    sample = rng.chisquare(freedom) / freedom / rng.gamma(true_shape, 1 / true_shape, 40)
    pooled = np.average(sample, weights=freedom)
    shapes = 1.25 + np.geomspace(1e-4, 300, 100)[:, None, None]
    means = np.geomspace(0.1, 10, 100)[:, None]
    # With its precision integrated out, a sample variance follows a scaled F law.
    weight = stats.f.pdf(sample, freedom, 2 * shapes, scale=1 / means).prod(axis=2, keepdims=True)
    weight *= stats.expon.pdf(shapes, scale=20) * (shapes - 1.25)
    weight *= stats.invgamma.pdf(means, 0.5, scale=0.5 / pooled) * means
    weight /= weight.sum()
    freedom, sample = np.append(freedom, 0), np.append(sample, 0)
    given_both = (shapes / means + freedom * sample / 2) / (shapes + freedom / 2 - 1)
    fit = shrink_variances(sample, freedom)
    assert_allclose(fit.variances, (weight * given_both).sum(axis=(0, 1)), rtol=0.03)
    assert fit.shape == pytest.approx(np.sum(weight * shapes), rel=0.1)
    assert fit.mean_precision == pytest.approx(np.sum(weight * means), rel=0.03)


def test_shrinkage_ignores_units_and_order_and_survives_zeros():
    sample, freedom = np.array([0.0, np.nan, 2.0, 0.5, 9.0, 0.5]), np.array([3, 0, 1, 4, 2, 4])
    with pytest.warns(DataWarning, match="identical replicates"):
        variances = shrink_variances(sample, freedom, sweeps=20).variances
    assert np.all(np.isfinite(variances) & (variances > 0))
    assert_array_equal(
        shrink_variances(sample[::-1], freedom[::-1], sweeps=20).variances[::-1], variances
    )
    assert_allclose(
        shrink_variances(1e-12 * sample, freedom, sweeps=20).variances, 1e-12 * variances
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gamma_shape_conditional([0.0, 1.0]), "log_x"),
        (lambda: gamma_shape_conditional([1.0], log_x=[0.0]), "either"),
        (lambda: gamma_shape_conditional([1.0], mean=-1), "mean must be positive"),
        (lambda: gamma_shape_conditional(np.ones((2, 3)), mean=[1, 2, 3]), "one for each set"),
        (lambda: gamma_shape_conditional(log_x=[800.0]), "overflows"),
        (lambda: shrink_variances([0, 1], [2, 0]), "replicates that differ"),
        (lambda: shrink_variances([np.nan, 1], 2), "negative or missing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
