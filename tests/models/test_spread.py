import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, sparse, stats
from support import covariance_matrix, example_kernel, linear, simulate

from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands, Sites
from netdesign.models.outliers import outlying_groups
from netdesign.models.prediction.distributions import Mixture, Normal
from netdesign.models.prediction.rescaled import Rescaled
from netdesign.models.spread import estimate_spread

POINTS = np.random.default_rng(0).random((600, 2))
NOISE = np.random.default_rng(1).standard_normal(600)
ROUGH_EAST = NOISE * np.where(POINTS[:, 0] > 0.5, 2.0, 0.5)


def test_a_calm_and_a_rough_half_get_their_variances():
    spread = estimate_spread(POINTS, ROUGH_EAST).chosen("auto")
    line = np.linspace(0.1, 0.9, 9)
    for x, variance in ((0.15, 0.25), (0.85, 4.0)):
        found = spread.at(np.column_stack([np.full(9, x), line])).mean() / (1 - 2 / spread.degrees)
        assert found == pytest.approx(variance, rel=0.25, abs=0.15)


def test_the_spread_solves_its_equations_and_gains_what_it_says():
    points, z = POINTS[:150], stats.t(4).rvs(150, random_state=2) * (0.3 + POINTS[:150, 0])
    spread = estimate_spread(points, z).local
    q, nu, m = spread.at_stations, spread.degrees, spread.pull
    damped = z**2 * (nu + 1) / (nu + z**2 / q)
    weights = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 2 / spread.bandwidth**2)
    weights -= np.eye(150)
    assert q == pytest.approx((weights @ damped + m * damped.mean()) / (weights.sum(1) + m), 0.02)
    gain = stats.t(nu, scale=np.sqrt(q)).logpdf(z).sum() - stats.norm.logpdf(z).sum()
    assert spread.gain == pytest.approx(gain)


def test_auto_takes_no_more_than_the_errors_call_for():
    plain = estimate_spread(POINTS, NOISE)
    assert plain.chosen("auto") is None and plain.chosen("local") is plain.local
    heavy = estimate_spread(POINTS, stats.t(4).rvs(600, random_state=3)).chosen("auto")
    assert heavy.bandwidth == np.inf and 3 <= heavy.degrees <= 6
    assert heavy.at(POINTS[:2]) == pytest.approx(1, rel=0.2)


@given(st.integers(0, 1000), st.floats(1e-3, 1e6))
def test_the_spread_depends_on_neither_order_nor_unit(seed, unit):
    points, z = POINTS[:40], ROUGH_EAST[:40]
    order = np.random.default_rng(seed).permutation(40)
    expected = estimate_spread(points, z).local.at_stations[order]
    moved = unit * points[order]
    assert estimate_spread(moved, z[order]).local.at_stations == pytest.approx(expected)


def test_a_large_network_uses_near_neighbours_and_a_block_has_the_mean_of_its_points():
    points = np.random.default_rng(4).random((20_000, 2))
    errors = np.random.default_rng(5).standard_normal(20_000) * (0.5 + points[:, 0])
    errors[::7] = np.nan
    spread = estimate_spread(points, errors).local
    at = np.array([[0.2, 0.5], [0.8, 0.5]])
    assert spread.at(points[:500], np.arange(500)[:, None]) == pytest.approx(
        spread.at_stations[:500]
    )
    truth = (0.5 + points[:, 0]) ** 2
    assert np.mean(spread.at_stations / truth) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(spread.at_stations, truth)[0, 1] > 0.85
    assert spread.of(Predictands.at(at).averaged([2])) == pytest.approx(spread.at(at).mean())


@pytest.mark.parametrize("degrees", [4.0, np.inf])
def test_a_rescaled_normal_is_students_t(degrees):
    mean, sd, factor = np.array([1.0, -2.0]), np.array([0.5, 3.0]), np.array([4.0, 0.3])
    found, law = (
        Rescaled(Normal(mean, sd), factor, degrees),
        stats.t(degrees, mean, sd * np.sqrt(factor)),
    )
    assert found.quantile(0.01) == pytest.approx(law.ppf(0.01))
    assert found.cdf(0.3) == pytest.approx(law.cdf(0.3))
    assert found.pdf(0.3) == pytest.approx(law.pdf(0.3))
    assert found.sd == pytest.approx(sd * np.sqrt(factor / (1 - 2 / degrees)))
    draws = mean + sd * stats.t(9).ppf([[0.02], [0.7]]) * 1.959964 / stats.t(9).ppf(0.975)
    assert found.carried(draws, 9) == pytest.approx(law.ppf([[0.02], [0.7]]), rel=1e-4)


def test_a_skewed_law_keeps_its_limits_and_has_the_moments_of_its_density():
    inner = Mixture(np.array([0.8, 0.2]), np.array([[0.0], [2.0]]), np.array([[1.0], [2.0]]), 30)
    same = Rescaled(inner, np.ones(1), np.inf)
    for tail in (0.025, 0.975):
        assert same.quantile(tail) == pytest.approx(inner.quantile(tail))
    found = Rescaled(inner, np.full(1, 2.0), 6.0)
    first, second = (
        integrate.quad(
            lambda x, k=k: x**k * found.pdf(x)[0], -300, 300, points=inner.quantile(0.5)
        )[0]
        for k in (1, 2)
    )
    assert [found.mean[0], found.sd[0] ** 2] == pytest.approx([first, second - first**2], rel=1e-4)


def faulty_pair():
    kernel, points = example_kernel(nugget=0.02), POINTS[:80].copy()
    points[1] = points[0] + 0.002
    values = simulate(kernel, points, np.random.default_rng(6))
    values[:2] -= 4
    return kernel, points, values, KrigingSystem(kernel, Sites.at(points))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_faulty_pair_is_found_as_by_a_dummy_in_the_trend(form):
    kernel, points, values, system = faulty_pair()
    alpha = system.solve(values)[0]
    assert np.abs(alpha / np.sqrt(system.precision.diagonal()))[:2].max() < 3
    (group,) = outlying_groups(points, alpha, form(system.precision), np.ones(80, dtype=bool))
    trend = np.column_stack([np.ones(80), np.arange(80) < 2])
    weighted = np.linalg.solve(covariance_matrix(kernel, points), trend)
    covariance = np.linalg.inv(trend.T @ weighted)
    shift = (covariance @ weighted.T @ values)[1]
    assert group.rows.tolist() == [0, 1]
    assert [group.shift, group.z] == pytest.approx([shift, shift / np.sqrt(covariance[1, 1])])


def test_sound_networks_seldom_have_outliers():
    kernel, points, rng = example_kernel(), POINTS[:40], np.random.default_rng(7)
    system = KrigingSystem(kernel, Sites.at(points, linear(points)))
    alphas = (system.solve(simulate(kernel, points, rng))[0] for _ in range(300))
    found = [bool(outlying_groups(points, a, system.precision, np.ones(40, bool))) for a in alphas]
    assert 0.01 < np.mean(found) < 0.07
