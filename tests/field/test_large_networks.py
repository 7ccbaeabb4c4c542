"""Whatever a field does, it does under Vecchia's approximation, or refuses by name."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from studies import Project, cli, fit, scatter, simulated

import netdesign as nd
from netdesign.limits import LIMITS

TABLE, AT = simulated(250), scatter(40, 9)


def both(table=TABLE, crs="local", **options):
    models = (nd.SpatialModel(approximation=each, **options) for each in ("exact", "vecchia"))
    return [fit(table, model, crs) for model in models]


@pytest.mark.parametrize("crs", ["local", "EPSG:4326"])
def test_limits_lie_within_a_hundredth_of_the_exact_length(crs):
    shrink = 1 if crs == "local" else 40
    exact, near = both(TABLE.assign(x=TABLE["x"] / shrink, y=TABLE["y"] / shrink), crs)
    expected, found = (field.predict(AT / shrink)[["lower", "upper"]] for field in (exact, near))
    assert ((found - expected).abs().max(axis=1) < 0.01 * expected.diff(axis=1)["upper"]).all()
    assert near.predictor().diagnostics["approximation_error"] < 0.01
    checks = [field.cross_validate().stations["z"].to_numpy() for field in (exact, near)]
    assert np.std(checks[1] - checks[0]) < 0.05


@pytest.mark.parametrize("transform", ["none", "log"])
def test_blocks_and_simulations_agree_with_the_exact_ones(transform):
    fields = both(transform=transform, spread="local", trend="linear")
    block = nd.Region(shapely.box(100, 100, 500, 300))
    expected, found = (field.block_averages(block, method="plug_in").iloc[0] for field in fields)
    assert found["mean"] == pytest.approx(expected["mean"], abs=0.1 * expected["sd"])
    assert found["sd"] == pytest.approx(expected["sd"], rel=0.05)
    pair = [[1200, 400], [1200, 500]]
    draws = [np.cov(field.simulate(pair, 6000).T) for field in fields]
    assert draws[1] == pytest.approx(draws[0], rel=0.15)


def test_posterior_draws_scatter_as_the_standard_errors_say():
    _, near = both()
    nuggets = [kernel.nugget for kernel in near.predictor().draw_kernels(300, 1)]
    assert np.std(nuggets) == pytest.approx(near.standard_errors["nugget"], rel=0.25)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"prediction": {"method": "mcmc"}}, "method = 'mcmc'"),
        ({"design": {"add": 1, "criterion": "entropy"}}, "criterion = 'entropy'"),
        ({"model": {"estimator": "variogram"}}, "estimator = 'variogram'"),
        ({"model": {"approximation": "exact"}}, "approximation = 'exact'"),
    ],
)
def test_what_needs_the_exact_solver_is_refused_by_check(tmp_path, changes, name):
    xy = scatter(count := LIMITS["exact stations"] + 1, 1)
    project = Project(
        tmp_path, TABLE.sample(count, replace=True).assign(x=xy[:, 0], y=xy[:, 1], id=range(count))
    )
    outcome = cli("check", project.write(**changes))
    assert outcome.code == 2 and f"{name} needs the exact solver" in outcome.err
    assert "Vecchia" in cli("check", project.write()).out


def test_auto_turns_to_the_exact_solver_where_a_method_needs_it(monkeypatch):
    monkeypatch.setattr("netdesign.models.estimation.fit.MOST_SOLVED_EXACTLY", 30)
    model = nd.SpatialModel()
    auto, exact = (
        fit(TABLE[:40], replace(model, approximation=each)) for each in ("auto", "exact")
    )
    assert auto.fit.expansion is not None
    assert auto.predict(AT, method="calibrated").equals(exact.predict(AT, method="calibrated"))
    with pytest.raises(nd.InputError, match="non-detect needs the exact solver"):
        fit(
            TABLE.assign(value=["<8", *TABLE["value"][1:]]), replace(model, approximation="vecchia")
        )


def test_a_run_reports_the_approximation_and_its_error(tmp_path):
    results = Project(tmp_path, TABLE).run(
        model={"approximation": "vecchia", "covariance": "auto", "spread": "auto"},
        design={"remove": 2, "past_rounds": 1},
        report={"enabled": True},
    )
    assert results.summary["model"]["solver"] == "vecchia"
    assert 0 < results.summary["prediction"]["accuracy"]["approximation_error"] < 0.01
    assert "Vecchia" in (results.folder / "report.html").read_text(encoding="utf-8")
