import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from netdesign.errors import InputError, ModelWarning, NumericalError
from netdesign.models.supporting.truncated_normal import TruncatedNormal

TAILS = [(0.5, 34.96), (1, 26.16), (2, 16.81), (3, 12.15), (4.5, 8.48)]
INTERVALS = [(0.5, 15.14), (1, 22.41), (2, 25.94), (5, 26.16)]
ORTHANTS = [(1, 2.33, 14.95), (2, 1.29, 5.13), (3, 0.79, 2.53), (4, 0.48, 1.57), (5, 0.25, 1.22)]


def assert_rate(draws, exact):
    assert draws.method == "rejection"
    assert abs(draws.acceptance_rate - exact) < 4 * np.sqrt(exact * (1 - exact) / draws.proposals)


def assert_mean(values, exact):
    assert np.all(np.abs(values.mean(axis=0) - exact) < 4 * stats.sem(values, axis=0))


@pytest.mark.parametrize(
    ("size", "lower", "upper", "percent"),
    [(1, c, np.inf, percent) for c, percent in TAILS]
    + [(1, 1, 1 + width, percent) for width, percent in INTERVALS]
    + [(size, c, np.inf, percent) for size, c, percent in ORTHANTS],
)
def test_rates_and_moments_on_boxes(size, lower, upper, percent):
    exact = ((stats.norm.sf(lower) - stats.norm.sf(upper)) * np.exp(lower**2 / 2)) ** size
    assert 100 * exact == pytest.approx(percent, abs=0.005)
    draws = TruncatedNormal(np.zeros(size), np.eye(size), lower, upper).draw(8000)
    assert_rate(draws, exact)
    assert_mean(draws.samples, stats.truncnorm.mean(lower, upper))
    assert_mean(draws.samples**2, stats.truncnorm.moment(2, lower, upper))


def test_polygon_of_maatouk_and_bay():
    covariance = np.array([[4, 2.5], [2.5, 2]])
    law = TruncatedNormal([0, 0], covariance, [-15, -10], [np.inf, 0], A=[[5, -1]], b=[-15])
    assert_allclose(law.mode, [-3.409, -2.045], atol=5e-4)
    nodes, weights = np.polynomial.legendre.leggauss(120)
    second = 5 * nodes[:, None] - 5
    half_width = ((second - 15) / 5 + 15) / 2
    points = np.stack(np.broadcast_arrays(half_width * (nodes + 1) - 15, second), axis=-1)
    mass = stats.multivariate_normal(cov=covariance).pdf(points)
    mass *= 5 * half_width * np.outer(weights, weights)
    rate = mass.sum() * np.exp(law.mode @ np.linalg.solve(covariance, law.mode) / 2)
    assert_allclose([100 * mass.sum(), 100 * rate], [4.36, 18.81], atol=0.005)
    draws = law.draw(40_000)
    assert_rate(draws, rate)
    for power in (1, 2):
        assert_mean(draws.samples**power, np.tensordot(mass, points**power) / mass.sum())


def test_disc_given_by_membership():
    def in_disc(points):
        return np.hypot(points[:, 0] - 3, points[:, 1]) <= 1

    def slice_mass(x):
        return stats.norm.pdf(x) * (2 * stats.norm.cdf(np.sqrt(1 - (x - 3) ** 2)) - 1)

    mass = integrate.quad(slice_mass, 2, 4)[0]
    draws = TruncatedNormal([0, 0], np.eye(2), contains=in_disc, mode=[2, 0]).draw(10_000)
    assert_rate(draws, mass * np.exp(2))
    assert_mean(draws.samples, [integrate.quad(lambda x: x * slice_mass(x), 2, 4)[0] / mass, 0])
    with pytest.raises(InputError, match="denser than the mode"):
        TruncatedNormal([0, 0], np.eye(2), contains=in_disc, mode=[3, 0]).sample(100)


def test_collapse_on_a_correlated_orthant_falls_back_to_gibbs():
    size, shared, limit = 25, 0.5, 2.0
    law = TruncatedNormal(np.zeros(size), shared + (1 - shared) * np.eye(size), lower=limit)
    with pytest.warns(ModelWarning, match="Gibbs"):
        draws = law.draw(256)
    # Given the common factor, the entries are independent truncated normals.
    factor = np.linspace(-2, 6, 801)
    own = np.sqrt(1 - shared)
    weight = stats.norm.pdf(factor, 0, np.sqrt(shared)) * stats.norm.sf(limit, factor, own) ** size
    means = stats.truncnorm.mean((limit - factor) / own, np.inf, factor, own)
    assert draws.method == "gibbs"
    assert_mean(draws.samples.mean(axis=1), np.average(means, weights=weight))


def test_gibbs_travels_along_a_thin_oblique_slab():
    law = TruncatedNormal([0, 0], np.eye(2), A=[[1, 1], [-1, -1]], b=[1 + 1e-7, -1])
    draws = law.draw(2000)
    assert draws.method == "gibbs"
    assert_allclose(draws.samples.sum(axis=1), 1, atol=2e-7)
    assert stats.kstest(draws.samples @ [1, -1] / np.sqrt(2), "norm").pvalue > 0.001


def test_far_tail_is_exponential():
    excess = TruncatedNormal(0, 1, lower=5000).sample(2000)[:, 0] - 5000
    assert stats.kstest(5000 * excess, "expon").pvalue > 0.001


def test_collapse_on_a_general_set_is_an_error():
    law = TruncatedNormal(0, 1, contains=lambda x: np.abs(x[:, 0]) < 1e-9, mode=0)
    with pytest.raises(NumericalError, match="accepted 0 of"):
        law.sample(10)


@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(1, 6))
def test_samples_are_feasible_repeatable_and_no_denser_than_the_mode(seed, size, faces):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size + 2))
    covariance, A = root @ root.T, rng.normal(size=(faces, size))
    b = A @ rng.normal(size=size) + rng.uniform(0.5, 2, faces)
    law = TruncatedNormal(np.zeros(size), covariance, A=A, b=b)
    samples = law.sample(20, rng=seed)
    points = np.vstack([law.mode, samples])
    assert np.all(points @ A.T <= b + 1e-9)
    assert stats.multivariate_normal(cov=covariance).logpdf(points).argmax() == 0
    assert_array_equal(samples, law.sample(20, rng=seed))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": 1, "upper": 0}, "empty"),
        ({"lower": 1, "A": [[1, 1]], "b": [1]}, "empty"),
        ({"A": [[1, 1], [-1, -1]], "b": [1, -1]}, "without volume"),
        ({"A": [[0, 0]], "b": [-1]}, "empty"),
        ({"A": [[1, 1]]}, "both A and b"),
        ({"lower": [0, 0, 0]}, "shape"),
        ({"upper": [0, np.nan]}, "NaN"),
        ({"mode": [0, 0]}, "together"),
        ({"covariance": np.ones((2, 2))}, "positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        TruncatedNormal(**{"mean": [0, 0], "covariance": np.eye(2), **arguments})
