"""Known errors, gaps and non-detects under a transform, against quadrature and simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from studies import KNOWN, covariance, fit, krige, scatter, simulated, xy_of

import netdesign as nd
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.estimation.box_cox import estimate_box_cox
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.estimation.propagation import NoisyReadings, propagate
from netdesign.models.locations import Sites
from netdesign.models.transforms import TRANSFORMS

TABLE = simulated()
XY, LATENT = xy_of(TABLE), TABLE["value"].to_numpy() - 9


def prediction_of_the_first(values):
    weights, errors = krige(XY[1:], XY[:1])
    return stats.norm(values[1:] @ weights[:, 0], np.sqrt(errors[0, 0] + KNOWN["nugget"]))


@pytest.mark.parametrize(
    ("name", "reading", "sd"),
    [("sqrt", 0.0, 1.0), ("sqrt", -0.5, 1.0), ("log", -0.2, 0.5), ("log", 2.0, 0.6)],
)
def test_one_noisy_reading_gives_the_exact_posterior(name, reading, sd):
    inverse = np.exp if name == "log" else lambda z: np.maximum(z, 0) ** 2
    latent = LATENT if name == "log" else np.abs(LATENT)
    table = TABLE.assign(value=[reading, *inverse(latent[1:])], sd=[sd, *[0] * 29])
    field = fit(table, nd.SpatialModel(fixed=KNOWN, transform=name), error_sd="sd")
    prior, nodes = prediction_of_the_first(latent), np.linspace(-12, 12, 40_001)
    density = prior.pdf(nodes) * stats.norm.pdf(reading, inverse(nodes), sd)
    mean = np.average(nodes, weights=density)
    variance = np.average((nodes - mean) ** 2, weights=density)
    share = prior.var() / (prior.var() + field.fit.sites.error_variance[0])
    assert prior.mean() + share * (field.fit.values[0] - prior.mean()) == pytest.approx(
        mean, abs=0.02
    )
    assert prior.var() * (1 - share) == pytest.approx(variance, rel=0.05)


def test_a_reading_far_below_zero_is_still_refused():
    table = TABLE.assign(value=[-5, *np.exp(LATENT[1:])])
    with pytest.raises(nd.InputError, match=r"needs values above zero.*S00"):
        fit(table, nd.SpatialModel(transform="log"), error_sd=1)


@pytest.mark.parametrize("stated", ["of the truth", "of the reading", "constant"])
def test_errors_of_thirty_percent_leave_the_map_unbiased(stated):
    rng, values = np.random.default_rng(1), {"variance": 0.5, "range": 300.0, "nugget": 0.05}
    xy = scatter(300, 2)
    root = np.linalg.cholesky(covariance(xy, xy, values) + 0.05 * np.eye(300))
    weights, biases = krige(xy, scatter(40, 3), values)[0], []
    for _ in range(6):
        truth = np.exp(latent := root @ rng.standard_normal(300))
        sd = 0.3 * (np.median(truth) if stated == "constant" else truth)
        readings = truth + sd * rng.standard_normal(300)
        sd = 0.3 * np.abs(readings) if stated == "of the reading" else sd
        keep = (readings > 0) | (stated == "constant")
        stations = nd.Stations.from_arrays(xy, readings, error_sd=sd).select(keep)
        field = nd.SpatialModel(fixed=values, transform="log").fit(stations)
        biases.append(np.log(field.predict(scatter(40, 3))["median"]) - latent @ weights)
    assert abs(np.mean(biases)) < 0.04


@given(st.floats(-9, 9), st.floats(0.05, 3), st.sampled_from(["log", "sqrt"]))
def test_a_noisy_reading_means_the_same_in_any_unit(exponent, sd, name):
    unit, transform = 10.0**exponent, TRANSFORMS[name]
    found = []
    for factor in (1.0, unit):
        readings = NoisyReadings(
            np.arange(1), np.array([factor]), np.array([sd * factor]), transform
        )
        stretch = 1.0 if name == "log" else np.sqrt(factor)
        mean, variance = transform.forward([2 * factor]), np.array([0.3 * stretch**2])
        _, centre, spread = readings.moments(mean, variance)
        found.append([(centre - mean) / stretch, spread / stretch**2])
    np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-9)


def test_the_likelihood_with_one_censored_value_is_exact():
    kernel, limit = Kernel(nd.Exponential(), KNOWN, ()), LATENT[0] - 0.5
    sites, rest = Sites.at(XY, np.ones((30, 1))), LATENT[1:]
    bounds = Bounds(np.append(-np.inf, rest), np.append(limit, rest))
    others = fit(TABLE[1:].assign(value=rest)).log_likelihood
    expected = others + prediction_of_the_first(LATENT).logcdf(limit)
    assert propagate(kernel, sites, bounds).log_likelihood == pytest.approx(expected, abs=1e-6)


def test_box_cox_with_censoring_agrees_with_tobit_regression():
    values = np.random.default_rng(3).normal(3, 3, 80)
    low = values < (limit := np.quantile(values, 0.35))

    def profile(power):
        measured, bound = (special.boxcox(each, power) for each in (values[~low], limit))

        def loss(point):
            law = stats.norm(point[0], np.exp(point[1]))
            return -law.logpdf(measured).sum() - low.sum() * law.logcdf(bound)

        best = optimize.minimize(loss, [measured.mean(), np.log(measured.std())])
        return (power - 1) * np.log(values[~low]).sum() - best.fun

    expected = max(np.arange(21) / 10, key=profile)
    # With a range this short, the stations are independent.
    kernel = Kernel(nd.Exponential(), {"variance": 1, "range": 1e-3, "nugget": 0}, ("variance",))
    sites, upper = Sites.at(scatter(80, 1), np.ones((80, 1))), np.maximum(values, limit)
    found = estimate_box_cox(kernel, sites, Bounds(np.where(low, -np.inf, values), upper))
    assert found.power == pytest.approx(expected, abs=0.1)
    assert (
        estimate_box_cox(kernel, sites[~low], Bounds(values[~low], values[~low])).power
        < 0.1
        < expected
    )


def lognormal_records(seed):
    rng, days = np.random.default_rng(seed), np.arange(20)
    local = np.linalg.cholesky(covariance(XY, XY) / 8 + 0.05 * np.eye(30))
    logs = LATENT[:, None] + rng.normal(0, 1, len(days)) + local @ rng.normal(size=(30, len(days)))
    table = TABLE.merge(pd.DataFrame({"day": days}), how="cross")
    return table.assign(value=np.exp(logs.ravel())), rng


def errors_of_means(table, seen, transform="log", **options):
    """Return the errors of the estimated means on the log scale, over their stated sds."""
    stations = nd.Stations.read(seen, value="value", time="day", crs="local")
    field = nd.SpatialModel(fixed=KNOWN, transform=transform).fit(stations, **options)
    chosen = table[table["day"] == options["period"]] if "period" in options else table
    truth = chosen.groupby("id")["value"].mean()[field.stations.ids].to_numpy()
    variances = field.fit.sites.error_variance
    errors = field.fit.values - field.transform.forward(truth)
    np.testing.assert_allclose(errors[(variances == 0) & ~field.stations.censored], 0, atol=1e-9)
    return errors[variances > 0] / np.sqrt(variances[variances > 0])


@pytest.mark.parametrize("options", [{}, {"period": 4}])
def test_gaps_in_lognormal_records_are_filled_with_honest_errors(options):
    scores = []
    for seed in range(10):
        table, rng = lognormal_records(seed)
        scores += [*errors_of_means(table, table[rng.random(600) > 0.3], **options)]
    assert abs(np.mean(scores)) < 0.25 and np.std(scores) == pytest.approx(1, abs=0.17)


@pytest.mark.parametrize(("averaging", "transform"), [("em", "log"), ("plain", "none")])
def test_non_detects_give_means_with_honest_errors(averaging, transform):
    scores = []
    for seed in range(6):
        table, rng = lognormal_records(seed)
        seen = table.assign(value=np.where(table["value"] < 1, "<1", table["value"].astype(str)))
        seen = seen[rng.random(600) > 0.15 * (averaging == "em")]
        scores.append(errors_of_means(table, seen, transform, averaging=averaging))
    # The errors of one network share its period effects, so networks are the replicates.
    assert stats.ttest_1samp([each.mean() for each in scores], 0).pvalue > 0.01
    assert np.sqrt(np.mean(np.concatenate(scores) ** 2)) == pytest.approx(1, abs=0.22)


def test_a_day_with_many_gaps_does_not_seem_smoother_than_it_is():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        table = TABLE.merge(pd.DataFrame({"day": range(10)}), how="cross")
        table["value"] = np.repeat(rng.standard_normal(30), 10) + 1.5 * rng.standard_normal(300)
        missed = (table["day"] == 4) & (table["id"] >= "S15")
        # With a range this short the stations are independent, and have a variance of 3.25.
        model = nd.SpatialModel(fixed={"range": 1e-3, "nugget": 0})
        stations = nd.Stations.read(table[~missed], value="value", time="day", crs="local")
        seen = table[(table["day"] == 4) & ~missed]["value"].var()
        ratios.append(model.fit(stations, period=4).parameters["variance"] / seen)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_a_station_without_a_detection_in_the_period_stays_censored():
    table, _ = lognormal_records(1)
    low = table["value"] < 1
    seen = table.assign(value=np.where(low, "<1", table["value"].astype(str)))
    stations = nd.Stations.read(seen, value="value", time="day", crs="local")
    used = nd.SpatialModel(transform="log").average(stations, period=(2, 3)).stations
    expected = low[table["day"].between(2, 3)].groupby(table["id"]).all()
    assert expected.any() and (used.censored == expected).all()
    assert (used.values[expected] == 1).all() and (used.lower[expected] == -np.inf).all()
    truth = table[table["day"].between(2, 3)].groupby("id")["value"].mean()
    assert (used.upper[expected] < 1).all() and (truth < used.upper)[expected].mean() > 0.7


def test_non_detects_among_replicates_count_towards_their_scatter():
    rng = np.random.default_rng(1)
    table = TABLE.loc[TABLE.index.repeat(8)].assign(value=20 + rng.standard_normal(240))
    cells = np.where(table["value"] < 19.7, "<19.7", table["value"].astype(str))
    hidden, whole = (
        nd.SpatialModel().average(
            nd.Stations.read(each, value="value", crs="local", replicates=True),
            averaging="replicates",
        )
        for each in (table.assign(value=cells), table)
    )
    np.testing.assert_allclose(hidden.stations.values, whole.stations.values, atol=0.4)
    found = np.mean(list(hidden.reading_variances.values()))
    assert found == pytest.approx(whole.stations.error_variance.mean(), rel=0.2)


def test_a_known_error_is_that_of_the_records_in_the_period():
    table = TABLE.merge(pd.DataFrame({"day": [1, 2, 3], "sd": [0.1, 0.3, 2.0]}), how="cross")
    stations = nd.Stations.read(table, value="value", time="day", error_sd="sd", crs="local")
    used = nd.SpatialModel().average(stations, period=(1, 2)).stations
    np.testing.assert_allclose(used.error_variance, (0.1**2 + 0.3**2) / 4)


def test_uneven_dates_set_how_much_a_gap_matters():
    # Visits come in pairs a day apart, and errors last for weeks: a pair's second adds little.
    days = (np.arange(12)[:, None] * 100 + [0, 1]).ravel()
    root = np.linalg.cholesky(np.exp(-np.abs(days - days[:, None]) / 20) + 0.01 * np.eye(24))
    scores = {"half of each pair": [], "whole pairs": []}
    for seed in range(8):
        errors = np.random.default_rng(seed).standard_normal((30, 24)) @ root.T
        table = TABLE.merge(pd.DataFrame({"day": days}), how="cross")
        table["value"] += errors.ravel()
        second, early = table["day"] % 100 == 1, table["day"] % 200 < 100
        lost = (second & (table["id"] < "S05")) | (early & (table["id"] >= "S25"))
        found = errors_of_means(table, table[~lost], "none")
        scores["half of each pair"] += [*found[:5]]
        scores["whole pairs"] += [*found[5:]]
    assert 0.35 < np.std(scores["half of each pair"]) < 1.3
    assert np.std(scores["whole pairs"]) == pytest.approx(1, abs=0.25)
