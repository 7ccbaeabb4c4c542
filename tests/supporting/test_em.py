import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from netdesign.errors import ConvergenceWarning, InputError, ModelWarning, NumericalError
from netdesign.models.supporting.em import accelerated_em
from netdesign.models.supporting.incomplete_normal import fit_incomplete_normal
from netdesign.models.supporting.partial_table import fit_partial_table

GAP = np.nan
# Kuroda and Sakakihara (2005): column-only counts, plain steps, accelerated steps, estimate.
TABLES = [
    ((50, 30), (123, 253, 383, 513), (58, 72, 84, 119), (0.3458, 0.2577, 0.2761, 0.1204)),
    ((100, 60), (136, 282, 429, 575), (40, 48, 64, 136), (0.3465, 0.2570, 0.2769, 0.1197)),
    ((250, 150), (166, 364, 561, 759), (27, 32, 79, 179), (0.3469, 0.2565, 0.2774, 0.1192)),
    ((500, 300), (192, 476, 761, 1045), (36, 41, 90, 234), (0.3471, 0.2564, 0.2776, 0.1190)),
    ((1000, 600), (198, 656, 1114, 1572), (59, 68, 86, 313), (0.3472, 0.2563, 0.2776, 0.1189)),
]


@pytest.mark.parametrize(("columns", "plain", "accelerated", "estimate"), TABLES)
def test_published_tables(columns, plain, accelerated, estimate):
    for accelerate, published in ((False, plain), (True, accelerated)):
        fits = [
            fit_partial_table(
                [[5, 4], [2, 1]], (300, 200), columns, tolerance=delta, accelerate=accelerate
            )
            for delta in (1e-5, 1e-6, 1e-7, 1e-8)
        ]
        assert_allclose([fit.iterations for fit in fits], published, atol=1)
        assert_allclose(fits[-1].estimate.ravel(), estimate, atol=5e-5)


@pytest.mark.parametrize(
    ("first", "second", "published"),
    [
        (
            [1.2, 1.7, 1.6, 0.2, 1.5, GAP, GAP],
            [2.3, 0.1, -0.7, GAP, GAP, -0.2, 1.6],
            [1.3005, 1.4163, 0.2371, 4.9603, -1.0478],
        ),
        (
            [68, 71, 72, 84, 90, GAP, GAP],
            [2000, 1850, 2100, GAP, GAP, 2150, 2600],
            [78.3977, 2247.1084, 70.1051, 79869.7113, 2182.2234],
        ),
    ],
)
def test_published_bivariate_normals(first, second, published):
    values = np.column_stack([first, second])
    fit = fit_incomplete_normal(values, tolerance=1e-11)
    estimates = [*fit.mean, *fit.covariance.diagonal(), fit.covariance[0, 1]]
    assert_allclose(estimates, published, rtol=0, atol=5e-5)
    assert (
        fit.iterations < fit_incomplete_normal(values, tolerance=1e-11, accelerate=False).iterations
    )


@given(st.integers(0, 10_000))
def test_monotone_gaps_match_the_factored_likelihood(seed):
    values = np.random.default_rng(seed).normal(size=(30, 2)) @ [[1, 2], [0, 1]]
    values[20:, 1] = GAP
    line = np.polyfit(*values[:20].T, 1)
    fit = fit_incomplete_normal(values, tolerance=1e-10)
    assert_allclose(fit.filled[20:, 1], np.polyval(line, values[20:, 0]), atol=1e-6)
    assert_allclose(fit.covariance[0], values[:, 0].var() * np.array([1, line[0]]), atol=1e-6)


def test_table_with_one_margin_has_a_closed_form():
    fit = fit_partial_table([[3, 1, 0], [0, 0, 0], [2, 2, 4]], [6, 0, 2], tolerance=1e-12)
    assert_allclose(fit.estimate, [[3 / 8, 1 / 8, 0], [0, 0, 0], [1 / 8, 1 / 8, 1 / 4]], atol=1e-10)


@given(st.floats(-0.99, 0.999), st.floats(1, 100))
def test_geometric_sequence_is_extrapolated_at_once(rate, limit):
    result = accelerated_em(lambda x: limit + rate * (x - limit), np.zeros((2, 2)))
    assert result.iterations <= 3
    assert_allclose(result.estimate, limit)


def test_inadmissible_extrapolations_are_not_reported():
    result = accelerated_em(lambda x: x**2, [0.5], is_valid=lambda x: x[0] >= 0)
    assert 0 <= result.estimate[0] < 1e-6


def test_step_may_work_in_place_or_stand_still():
    assert_allclose(accelerated_em(lambda x: np.cos(x, out=x), [1.0], 1e-10).estimate, 0.7390851332)
    assert accelerated_em(lambda x: 0 * x, [1.0]).converged


def test_failures_are_reported():
    with pytest.warns(ConvergenceWarning):
        assert not accelerated_em(lambda x: x + 1, [0.0], max_iterations=5).converged
    with pytest.raises(NumericalError, match="step 1"):
        accelerated_em(lambda x: x * np.nan, [0.0])
    with pytest.raises(InputError, match="shape"):
        accelerated_em(lambda x: x[:1], [0.0, 1.0])
    with pytest.raises(InputError, match="row_only"):
        fit_partial_table([[1, 2], [3, 4]], [1, -1])
    with pytest.raises(InputError, match="Column 1"):
        fit_incomplete_normal([[1, 2], [2, 2], [3, GAP]])
    with pytest.warns(ModelWarning, match="never recorded together"):
        fit_incomplete_normal([[1, GAP], [2, GAP], [GAP, 1], [GAP, 3]])
