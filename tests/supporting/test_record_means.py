"""Drawn gaps and imputed non-detects, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from netdesign.errors import InputError
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.supporting.censored_records import impute_records
from netdesign.models.supporting.persistence import time_slots
from netdesign.models.supporting.record_means import Records, likeliest_scale
from netdesign.models.supporting.space_time import fit_space_time

STATION, PERIOD = np.indices((25, 30)).reshape(2, -1)


def two_way(seed):
    rng = np.random.default_rng(seed)
    means = rng.normal(0, 1, 25)[STATION] + rng.normal(0, 0.7, 30)[PERIOD]
    return means, means + rng.normal(0, 0.5, len(means)), rng


def below(values, limit):
    return Bounds(np.where(values < limit, -np.inf, values), np.maximum(values, limit))


def test_drawn_gaps_have_the_moments_of_the_closed_form():
    _, values, rng = two_way(1)
    table = np.where(rng.random(len(values)) < 0.5, np.nan, 100 + 7 * values).reshape(25, 30)
    table[0, 2:] = np.nan
    table[0, :2] = 100
    fit = fit_space_time(table, rng.random((25, 2)), persistent_errors=False)
    drawn = fit.draw_gaps(np.repeat(table[..., None], 2000, axis=2), rng).mean(axis=1)
    means, variances = fit.period_mean()
    assert np.abs((drawn.mean(axis=1) - means) / np.sqrt(variances / 2000)).max() < 4
    np.testing.assert_allclose(drawn.var(axis=1), variances, rtol=0.13)


def test_imputed_non_detects_are_calibrated():
    scores = []
    for seed in range(8):
        _, values, rng = two_way(seed)
        imputed = impute_records(STATION, PERIOD, below(values, -0.8), rng)
        assert imputed.draws.max() <= -0.8
        scores += [*(imputed.draws < values[imputed.rows, None]).mean(axis=1)]
    # The hidden truth has a uniform rank among its draws.
    shares = np.histogram(scores, [0, 0.1, 0.5, 0.9, 1])[0] / len(scores)
    np.testing.assert_allclose(shares, [0.1, 0.4, 0.4, 0.1], atol=0.04)


def test_the_likelihood_of_records_is_near_that_of_the_true_effects():
    means, values, rng = two_way(3)
    law, low = stats.norm(3 * means, 1.5), values < -0.8
    expected = np.where(low, law.logcdf(-2.4), law.logpdf(3 * values)).sum()
    found = impute_records(STATION, PERIOD, below(3 * values, -2.4), rng).log_likelihood
    assert found == pytest.approx(expected, abs=12)


@pytest.mark.parametrize(
    ("name", "inverse"),
    [("none", lambda z: 5 + z), ("sqrt", lambda z: (3 + z).clip(0) ** 2), ("log", np.exp)],
)
def test_censored_records_choose_their_own_scale(name, inverse):
    _, values, rng = two_way(4)
    records = Records(STATION, PERIOD, below(inverse(values), inverse(np.array(-0.8))))
    assert likeliest_scale(records, rng).name == name


def test_months_are_even_and_other_times_keep_their_lags():
    months = np.arange("2020-01", "2023-01", dtype="datetime64[M]").astype("datetime64[D]")
    np.testing.assert_array_equal(time_slots(months.astype(float), 36), np.arange(36))
    np.testing.assert_array_equal(time_slots([10, 17, 24, 94, 108], 5), [0, 1, 2, 12, 14])
    with pytest.raises(InputError, match="3 increasing numbers"):
        time_slots([1, 3, 2], 3)


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=40))
def test_any_times_get_a_slot_each_on_a_small_grid(steps):
    slots = time_slots(np.cumsum([0, *steps]), len(steps) + 1)
    assert slots[0] == 0 and (np.diff(slots) > 0).all() and slots[-1] < 2100
