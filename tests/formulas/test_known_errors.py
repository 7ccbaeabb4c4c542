"""The error variance of a station's value: under a transform, over a period, and with gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import KNOWN, krige, scatter, simulated, xy_of

import netdesign as nd

TABLE, AT = simulated(), scatter(5, 9)
XY, VALUES = xy_of(TABLE), TABLE["value"].to_numpy()
MODEL = nd.SpatialModel(fixed=KNOWN)


def records(values, **options):
    """Stations from an array of shape (stations, days), with NaN at gaps."""
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=values.shape[1])})
    table = TABLE.merge(days, how="cross").assign(value=values.ravel()).dropna()
    return nd.Stations.read(table, value="value", time="date", crs="local", **options)


def daily(days, rng):
    return VALUES[:, None] + rng.normal(0, 3, days) + rng.standard_normal((len(VALUES), days))


@pytest.mark.parametrize(("transform", "forward"), [("log", np.log), ("sqrt", np.sqrt)])
def test_a_small_known_error_has_the_variance_of_its_transformed_readings(transform, forward):
    # Errors of 2% on a field that varies by 1%: any slope near the readings is as good as another.
    values, error_sd = 50 + (VALUES - 10) / 3, 1.0
    readings = stats.norm(50, error_sd).ppf((np.arange(4000) + 0.5) / 4000)
    error = forward(readings).var()
    known = {"variance": error / 4, "range": 300.0, "nugget": error / 40}
    stations = nd.Stations.from_arrays(XY, values, error_sd=np.full(len(XY), error_sd))
    found = nd.SpatialModel(transform=transform, fixed=known).fit(stations).predict(AT)
    sd = (forward(found["upper"]) - forward(found["lower"])) / (2 * stats.norm.ppf(0.975))
    expected = np.diag(krige(XY, AT, known, errors=error)[1])
    np.testing.assert_allclose(sd**2, expected, rtol=0.02)


@pytest.mark.parametrize(
    ("period", "days"), [(None, 20), (("2024-01-06", "2024-01-10"), 5), ("2024-01-07", 1)]
)
def test_a_known_error_is_divided_by_the_days_in_the_period(period, days):
    field = MODEL.fit(records(daily(20, np.random.default_rng(1)), error_sd=2.0), period=period)
    expected = np.diag(krige(XY, AT, errors=2.0**2 / days)[1])
    np.testing.assert_allclose(field.predict(AT)["sd"] ** 2, expected)


def test_a_known_error_is_divided_by_the_days_in_the_period_when_others_have_gaps():
    values = daily(20, np.random.default_rng(1))
    values[:4, 6] = np.nan
    field = MODEL.fit(records(values, error_sd=0.5), period=("2024-01-06", "2024-01-10"))
    assert field.averaging["method"] == "em"
    np.testing.assert_allclose(field.stations.error_variance[4:], 0.5**2 / 5)


def test_the_variance_of_a_filled_mean_is_its_mean_squared_error():
    rng, ratios = np.random.default_rng(2), []
    for _ in range(20):
        values = daily(40, rng)
        gaps = rng.random(values.shape) < 0.3
        filled = MODEL.fit(records(np.where(gaps, np.nan, values))).stations
        ratios += [(filled.values - values.mean(axis=1)) ** 2 / filled.error_variance]
    # Each ratio is χ² with one degree of freedom, so their mean has a standard error of 0.06.
    assert np.mean(ratios) == pytest.approx(1, abs=3 * np.sqrt(2 / np.size(ratios)))


def test_a_new_sites_small_error_has_the_variance_of_its_logged_readings():
    values, error_sd = 50 + (VALUES - 10) / 3, 1.0
    error = (error_sd / 50) ** 2
    known = {"variance": error, "range": 300.0, "nugget": error / 10}
    field = nd.SpatialModel(transform="log", fixed=known).fit(nd.Stations.from_arrays(XY, values))
    candidates = nd.Candidates(AT, error_sd=error_sd)
    planner = nd.Planner(field, targets=AT, candidates=candidates, criterion="kriging_variance")
    errors = np.r_[np.zeros(len(XY)), np.full(len(AT), error)]
    expected = np.diag(krige(np.vstack([XY, AT]), AT, known, errors=errors)[1]).mean()
    assert planner.score(AT, additions=True).value == pytest.approx(expected, rel=0.01)
