from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from netdesign.errors import DataWarning, InputError
from netdesign.models.supporting.space_time import fit_space_time

OZONE = Path(__file__).resolve().parents[2] / "scenarios" / "midwest_ozone" / "ozone_daily.csv"


def simulated(seed, stations, periods, gaps=0.2):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (stations, 2))
    covariance = 4 * np.exp(-cdist(points, points) / 30) + np.eye(stations)
    errors = np.linalg.cholesky(covariance) @ rng.normal(size=(stations, periods + 1))
    episodes = (1 + 0.1 * errors[:, :1]) * rng.normal(0, 8, periods)
    truth = rng.normal(50, 5, (stations, 1)) + episodes + errors[:, 1:]
    return np.where(rng.random(truth.shape) < gaps, np.nan, truth), points, truth


def test_means_and_variances_match_dense_universal_kriging():
    values, points, _ = simulated(1, 8, 10)
    values[0, 1:] = np.nan
    fit = fit_space_time(values, points, unequal_amplitudes=False, persistent_errors=False)
    spatial = fit.variance * np.exp(-cdist(points, points) / fit.range) + fit.nugget * np.eye(8)
    covariance = np.kron(spatial, np.eye(10))
    design = np.hstack([np.kron(np.eye(8), np.ones((10, 1))), np.tile(np.eye(10)[:, 1:], (8, 1))])
    chosen, seen = np.arange(10) >= 6, np.isfinite(values).ravel()
    targets = np.kron(np.eye(8), chosen / 4).T
    system = np.block(
        [[covariance[seen][:, seen], design[seen]], [design[seen].T, np.zeros((17, 17))]]
    )
    weights = np.zeros_like(targets)
    weights[seen] = np.linalg.solve(system, np.vstack([covariance[seen], design.T]) @ targets)[:-17]
    means, variances = fit.period_mean(chosen)
    assert_allclose(means, np.nan_to_num(values).ravel() @ weights)
    assert_allclose(
        variances, np.diag((weights - targets).T @ covariance @ (weights - targets)), atol=1e-10
    )


def test_complete_records_maximise_the_penalised_restricted_likelihood():
    values, points, _ = simulated(2, 15, 20, gaps=0)
    fit = fit_space_time(values, points, unequal_amplitudes=False, tolerance=1e-9)
    basis, distances = null_space(np.ones((1, 15))), cdist(points, points)
    contrasts = basis.T @ values @ null_space(np.ones((1, 20)))
    typical = np.median(distances[distances > 0])

    def loss(variance, reach, nugget):
        covariance = basis.T @ (variance * np.exp(-distances / reach) + nugget * np.eye(15)) @ basis
        share = nugget / (nugget - variance * np.expm1(-typical / reach))
        penalty = (np.log((share - 1e-4) / (1 - share)) ** 2 + np.log(typical / reach) ** 2) / 4
        misfit = np.vdot(contrasts, np.linalg.solve(covariance, contrasts))
        return 19 * np.linalg.slogdet(covariance)[1] + misfit + penalty

    best = np.array([fit.variance, fit.range, fit.nugget])
    for step in 1e-3 * np.vstack([np.eye(3), -np.eye(3)]):
        assert loss(*best) < loss(*best * (1 + step))
    assert_array_equal(fit.period_mean()[1], 0)


def test_parameters_are_recovered_and_errors_calibrated_when_episodes_are_missed():
    scores, parameters = [], []
    for seed in range(12):
        values, points, truth = simulated(seed, 45, 60, gaps=0.05)
        values[:15, np.argsort(truth.mean(axis=0))[-20:]] = np.nan
        values[15:20, 4:] = np.nan
        fit = fit_space_time(values, points)
        means, variances = fit.period_mean()
        scores.append((means - truth.mean(axis=1))[:20] / np.sqrt(variances[:20]))
        parameters.append([fit.variance, fit.range, fit.nugget])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.15)
    assert_allclose(np.mean(parameters, axis=0), [4, 30, 1], rtol=0.1)


def test_variances_allow_for_errors_that_persist_through_an_outage():
    rng = np.random.default_rng(1)
    serial = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(80), np.arange(80))))
    truth, points = rng.normal(size=(160, 80)) @ serial.T, rng.uniform(size=(160, 2))
    since_failure = np.arange(80) - rng.integers(60, size=(160, 1))
    values = np.where((since_failure >= 0) & (since_failure < 20), np.nan, truth)
    spreads = []
    for persistent in (True, False):
        fit = fit_space_time(values, points, persistent_errors=persistent, tolerance=1e-3)
        means, variances = fit.period_mean()
        spreads.append(np.std((means - truth.mean(axis=1)) / np.sqrt(variances)))
    assert spreads[0] == pytest.approx(1, abs=0.15)
    assert spreads[1] > 1.8


def test_ozone_means_survive_the_loss_of_high_days():
    table = pd.read_csv(OZONE)
    truth = table.pivot(index="station", columns="date", values="ozone").to_numpy()
    points = table.groupby("station")[["lon", "lat"]].first() * [85, 111]
    thinned = np.flatnonzero(np.isfinite(truth).all(axis=1))[::3]
    values = truth.copy()
    values[np.ix_(thinned, np.argsort(np.nanmean(truth, axis=0))[-22:])] = np.nan
    fit, slow = fit_space_time(values, points), fit_space_time(values, points, accelerate=False)
    estimates = np.array([fit.period_mean()[0], np.nanmean(values, axis=1)])
    filled, plain = np.linalg.norm((estimates - truth.mean(axis=1))[:, thinned], axis=1)
    assert 2 * filled < plain
    assert fit.iterations < slow.iterations
    assert_allclose(fit.station_effects, slow.station_effects, atol=1e-3)


@given(st.integers(0, 10_000))
def test_units_and_order_change_nothing(seed):
    values, points, _ = simulated(seed, 8, 12, gaps=0.1)
    means, variances = fit_space_time(values, points).period_mean()
    other = fit_space_time(1e-6 * values[::-1, ::-1] + 1, 1e3 * points[::-1]).period_mean()
    assert_allclose(other[0][::-1] - 1, 1e-6 * means, rtol=1e-5)
    assert_allclose(other[1][::-1], 1e-12 * variances, rtol=1e-3)


@pytest.mark.parametrize("spread", [0, 1])
def test_twin_stations_and_thin_periods(spread):
    values, points, _ = simulated(3, 10, 20, gaps=0)
    values[1], points[1] = values[0], points[0]
    values[1:, 0] = values[:, 1] = values[1, 2] = np.nan
    with pytest.warns(DataWarning, match="1 period"):
        fit = fit_space_time(values, spread * points)
    assert fit.converged
    assert np.all(
        np.isfinite(fit.period_mean()[0]) & ((fit.period_mean()[1] > 0) == (np.arange(10) > 0))
    )
    if spread:
        assert fit.filled[1, 2] == pytest.approx(values[0, 2], abs=0.05)
    with pytest.raises(InputError, match="No station has a record"):
        fit.period_mean(np.arange(20) == 1)
    with pytest.raises(InputError, match="boolean mask"):
        fit.period_mean([1, 2])


@pytest.mark.parametrize("slope", [0, 1])
def test_exactly_additive_records_are_completed(slope):
    truth = slope * np.add.outer(np.arange(5.0), np.arange(9.0))
    fit = fit_space_time(np.where(np.eye(5, 9), np.nan, truth), simulated(1, 5, 9)[1])
    assert fit.converged
    assert_allclose(fit.filled, truth, atol=1e-8)


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        (np.kron(np.eye(2), np.ones((2, 5))), "2 groups"),
        (np.tri(4, 5, -1), "row 0 has no record"),
        (np.ones((4, 1)), "Add periods"),
        (np.ones((3, 5)), "coordinates must have shape"),
    ],
)
def test_bad_input(seen, message):
    with pytest.raises(InputError, match=message):
        fit_space_time(np.where(seen, 1.0, np.nan), np.eye(4, 2))
