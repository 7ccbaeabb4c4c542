import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from netdesign.errors import InputError, NumericalError
from netdesign.models.supporting.censored import coupled_blocks, gibbs_sweep

CENSORED = np.array([3, 0, 1])
START = np.array([-1.0, -0.5, 1.0, 1.0, 0.3])
LOWER = np.array([-np.inf, -0.8, np.nan, 0.5, np.nan])
UPPER = np.array([-0.2, 0.0, np.nan, np.inf, np.nan])


def projection(sites):
    inverse = np.linalg.inv(np.exp(-np.abs(np.subtract.outer(sites, sites))))
    return inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()


PRECISION = projection(np.array([0, 0.1, 1.0, 0.4, 2.0]))


def exact_moments(precision):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    limits = zip(np.maximum(LOWER[CENSORED], -5), np.minimum(UPPER[CENSORED], 5), strict=True)
    axes = [low + (high - low) * (nodes + 1) / 2 for low, high in limits]
    points = np.tile(START, (60**3, 1))
    points[:, CENSORED] = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    mass = np.einsum("i,j,k->ijk", weights, weights, weights).ravel()
    mass *= np.exp(-np.vecdot(points @ precision, points) / 2)
    return np.average(moments(points), axis=0, weights=mass)


def moments(values):
    latent = values[:, CENSORED]
    return np.hstack([latent, latent**2, latent * np.roll(latent, 1, axis=1)])


@pytest.mark.parametrize("blocks", [None, [[0], [1], [3]], [[0, 1], [3]], [[1, 3, 0]]])
def test_chains_reach_the_exact_moments_of_their_own_precision(blocks):
    rng = np.random.default_rng(1)
    precisions = np.tile([PRECISION, 6 * PRECISION], (2000, 1, 1))
    values = np.tile(START, (4000, 1))
    for _ in range(12):
        values = gibbs_sweep(values, precisions, CENSORED, LOWER, UPPER, rng, blocks)
    for group in (0, 1):
        sampled = moments(values[group::2])
        error = sampled.mean(axis=0) - exact_moments(precisions[group])
        assert np.all(np.abs(error) < 4 * stats.sem(sampled))


def test_far_tails_are_exact():
    lower, upper = np.array([200, -np.inf]), np.array([np.inf, -200])
    values = np.tile([201.0, -201.0], (3000, 1))
    values = gibbs_sweep(values, np.eye(2), [0, 1], lower, upper, 1, [[0, 1]])
    assert stats.kstest(np.abs(values).ravel(), stats.truncnorm(200, np.inf).cdf).pvalue > 0.001


def test_singular_block_is_drawn_entry_by_entry():
    arguments = (np.zeros((5, 2)), [[1, -1], [-1, 1]], [0, 1], [-1, -1], [1, 1], 1)
    assert_array_equal(gibbs_sweep(*arguments, [[0, 1]]), gibbs_sweep(*arguments, [[0], [1]]))


def test_blocks_join_close_sites_only():
    blocks = coupled_blocks(projection(np.array([0, 9, 0.1, 20, 9.1, 30, 40])), [0, 1, 2, 3, 4])
    assert sorted(block.tolist() for block in blocks) == [[0, 2], [1, 4], [3]]


@given(st.integers(0, 10_000), st.integers(0, 10))
def test_only_censored_entries_move_and_stay_in_bounds(seed, count):
    rng = np.random.default_rng(seed)
    start = rng.normal(size=12)
    values, censored = np.tile(start, (3, 1)), rng.permutation(12)[:count]
    lower, upper = start - rng.choice([0.01, 1, np.inf], 12), start + rng.choice([0, np.inf], 12)
    moved = gibbs_sweep(values, projection(rng.uniform(0, 3, 12)), censored, lower, upper, rng)
    assert np.all((lower <= moved) & (moved <= upper))
    assert np.all((moved != values) == np.isin(np.arange(12), censored))


def test_bad_input():
    with pytest.raises(InputError, match="outside"):
        gibbs_sweep([START + 5], PRECISION, CENSORED, LOWER, UPPER, 1)
    with pytest.raises(InputError, match="flatnonzero"):
        gibbs_sweep([START], PRECISION, START > 0, LOWER, UPPER, 1)
    with pytest.raises(InputError, match="each censored index once"):
        gibbs_sweep([START], PRECISION, CENSORED, LOWER, UPPER, 1, [[0, 1]])
    with pytest.raises(NumericalError, match="nothing determines"):
        gibbs_sweep([START], 0 * PRECISION, CENSORED, LOWER, UPPER, 1)
