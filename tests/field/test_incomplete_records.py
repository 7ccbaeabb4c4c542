"""Gaps, replicates, non-detects and yes/no columns."""

import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from studies import (
    AREA,
    KNOWN,
    Project,
    covariance,
    fit,
    krige,
    points_table,
    scatter,
    simulated,
    xy_of,
)

import netdesign as nd

TABLE, AT = simulated(), scatter(5, 9)
XY, VALUES = xy_of(TABLE), TABLE["value"].to_numpy()
MODEL = nd.SpatialModel(fixed=KNOWN)


@pytest.fixture(scope="module")
def daily():
    """Four weeks from a Monday, with large swings that all stations share."""
    rng = np.random.default_rng(1)
    local = np.linalg.cholesky(covariance(XY, XY)) @ rng.standard_normal((30, 28))
    values = VALUES[:, None] + rng.normal(0, 5, 28) + local / 3
    dates = pd.DataFrame({"date": pd.date_range("2024-01-22", periods=28)})
    return TABLE.merge(dates, how="cross").assign(value=values.ravel())


def read(table, **options):
    return nd.Stations.read(table, value="value", crs="local", **options)


@pytest.mark.parametrize(
    ("period", "first", "last"),
    [
        (None, "2024-01-22", "2024-02-18"),
        ("2024-W05", "2024-01-29", "2024-02-04"),
        ("2024-01", "2024-01-22", "2024-01-31"),
        (2024, "2024-01-22", "2024-02-18"),
        (datetime.date(2024, 2, 3), "2024-02-03", "2024-02-03"),
        (("2024-01-25", pd.Timestamp("2024-02-02")), "2024-01-25", "2024-02-02"),
    ],
)
def test_a_period_includes_both_ends(daily, period, first, last):
    field = MODEL.fit(read(daily, time="date"), period=period)
    expected = daily[daily["date"].between(first, last)].groupby("id")["value"].mean()
    np.testing.assert_allclose(field.stations.values, expected)
    assert (field.averaging["first"], field.averaging["last"]) == (first, last)


def test_a_date_takes_in_all_its_hours(daily):
    noon = read(daily.assign(date=daily["date"] + pd.Timedelta("12h")), time="date")
    for day in ("2024-02-02", pd.Timestamp("2024-02-02"), datetime.datetime(2024, 2, 2)):
        found = MODEL.fit(noon, period=("2024-02-01", day)).averaging
        assert found["periods"] == 2


def test_filling_gaps_removes_the_bias_of_missed_high_days(daily):
    high = daily.groupby("date")["value"].transform("mean") > daily["value"].median()
    stations = read(daily[~(high & (daily["id"] < "S10"))], time="date")
    truth = daily.groupby("id")["value"].mean().to_numpy()
    filled, plain = (MODEL.fit(stations, averaging=each).stations for each in ("em", "plain"))
    assert abs(filled.values - truth).max() < 0.1 * abs(plain.values - truth).max()
    np.testing.assert_allclose(filled.values[10:], truth[10:])
    assert filled.error_variance[:10].min() > filled.error_variance[10:].max()


def test_a_station_absent_from_the_period(daily):
    stations = read(daily[(daily["id"] != "S03") | (daily["date"] >= "2024-02")], time="date")
    truth = daily[(daily["id"] == "S03") & (daily["date"] < "2024-02")]["value"].mean()
    filled = MODEL.fit(stations, period="2024-01").stations
    assert filled.values[3] == pytest.approx(truth, abs=4 * np.sqrt(filled.error_variance[3]))
    with pytest.warns(nd.DataWarning, match="no record in the period.*S03"):
        plain = MODEL.fit(stations, period="2024-01", averaging="plain")
    assert len(plain.stations) == 29 and nd.Planner(plain, AREA).score().sites == 30


def test_replicates_give_shrunken_error_variances(tmp_path):
    noise = np.random.default_rng(2).standard_normal((30, 4)) * np.geomspace(0.1, 3, 30)[:, None]
    readings = VALUES[:, None] + noise
    project = Project(tmp_path, TABLE.loc[TABLE.index.repeat(4)].assign(value=readings.ravel()))
    settings = {"stations": {"averaging": "replicates"}, "model": {"fixed": KNOWN}}
    variances = nd.shrink_variances(readings.var(axis=1, ddof=1), np.full(30, 3)).variances / 4
    weights, errors = krige(XY, AT, errors=variances)
    found = project.predict(points_table(AT), **settings)
    np.testing.assert_allclose(found["mean"], readings.mean(axis=1) @ weights)
    project.save("targets.csv", points_table(AT))
    design = {"add": 1, "criterion": "kriging_variance"}
    summary = project.run(**settings, targets={"file": "targets.csv"}, design=design).summary
    assert summary["design"]["before"] == pytest.approx(np.diag(errors).mean())
    assert not any("were averaged" in text for text in summary["warnings"])


@pytest.mark.parametrize("sign", ["<", ">"])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_one_censored_value_is_a_truncated_normal(sign, transform):
    inverse = np.exp if transform == "log" else np.asarray
    weights, errors = krige(XY[1:], XY[:1])
    centre, sd = VALUES[1:] @ weights[:, 0], np.sqrt(errors[0, 0] + KNOWN["nugget"])
    ends = (-np.inf, 0) if sign == "<" else (0, np.inf)
    completed = np.append(stats.truncnorm(*ends, loc=centre, scale=sd).mean(), VALUES[1:])
    cells = [f"{sign}{inverse(centre)}", *map(str, inverse(VALUES[1:]))]
    field = fit(TABLE.assign(value=cells), nd.SpatialModel(fixed=KNOWN, transform=transform))
    found = field.simulate(XY[:1], 4000)
    found = np.log(found) if transform == "log" else found
    assert found.mean() == pytest.approx(completed @ krige(XY, XY[:1])[0][:, 0], abs=0.06)


def test_flag_and_limit_columns_equal_marks_in_the_cells(tmp_path):
    low = VALUES < 8
    assert 3 < low.sum() < 15
    marked = Project(tmp_path, TABLE.assign(value=np.where(low, "<8", VALUES.astype(str))))
    settings = {"model": {"fixed": KNOWN}, "prediction": {"method": "auto"}}
    expected = marked.predict(points_table(AT), **settings)
    flagged = Project(tmp_path, TABLE.assign(value=np.where(low, np.nan, VALUES), nd=low, dl=8))
    columns = {"censored": "nd", "limit": "dl"}
    pd.testing.assert_frame_equal(
        flagged.predict(points_table(AT), stations=columns, **settings), expected
    )
    summary = flagged.run(stations=columns, design={"add": 1, "remove": 1}).summary
    assert summary["stations"]["censored"] == low.sum()
    assert summary["design"]["after"] < summary["design"]["before"]


@pytest.mark.parametrize("form", ["column", "above", "detection"])
def test_a_yes_no_map_agrees_with_statsmodels_and_weights_the_targets(tmp_path, form):
    yes = VALUES > 10
    table = TABLE.assign(found=np.where(yes, "yes", "no"))
    if form == "detection":
        table["value"] = np.where(yes, VALUES.astype(str), "<10")
    project = Project(tmp_path, table)
    project.save("targets.csv", points_table(AT))
    binary = {"column": {"column": "found"}, "above": {"above": 10}, "detection": {}}[form]
    settings = {"binary": {**binary, "trend": "linear", "link": "logit"}, "model": {"fixed": KNOWN}}
    oracle = sm.GLM(yes, sm.add_constant(XY), sm.families.Binomial()).fit(tol=1e-12)
    expected = oracle.get_prediction(sm.add_constant(AT))
    found = project.predict(points_table(AT), **settings)
    np.testing.assert_allclose(found["probability"], expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(found["probability_se"], expected.se_mean, rtol=1e-5)
    results = project.run(
        **settings,
        targets={"file": "targets.csv", "probability": True},
        design={"add": 1, "criterion": "kriging_variance"},
        map={"enabled": True, "resolution": 200},
    )
    weighted = np.average(np.diag(krige(XY, AT)[1]), weights=expected.predicted_mean)
    assert results.summary["design"]["before"] == pytest.approx(weighted)
    cell = results.maps["probability"].sel(x=300, y=100)
    assert cell == pytest.approx(oracle.predict([1, 300, 100]).item())


def test_a_yes_no_column_needs_no_values_and_counts_stations_without_one(tmp_path):
    yes = VALUES > 10
    project = Project(tmp_path, TABLE.assign(found=yes, value=np.where(yes, VALUES, np.nan)))
    for value in (None, "value"):
        results = project.run(
            stations={"value": value},
            binary={"column": "found"},
            map={"enabled": True, "resolution": 400},
        )
        assert results.maps["probability"].max() == pytest.approx(yes.mean())


def test_a_threshold_for_yes_applies_to_the_chosen_period(tmp_path, daily):
    means = daily[daily["date"] == "2024-02-03"]["value"]
    found = Project(tmp_path, daily).predict(
        points_table(AT),
        stations={"time": "date", "period": "2024-02-03"},
        binary={"above": float(means.quantile(0.8))},
    )
    np.testing.assert_allclose(found["probability"], 0.2)
