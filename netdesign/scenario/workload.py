"""What a run will take, and which of its features a large network rules out."""

from __future__ import annotations

from netdesign.models.estimation.fit import is_approximated, solved_exactly
from netdesign.models.prediction.predictor import exact_feature
from netdesign.models.priors import Prior
from netdesign.scenario.setup import Setup


def _exact_feature(scenario: Setup) -> str:
    """Name the first setting that needs the exact solver, if any does."""
    stations, section = scenario.sources.stations, scenario.document.model
    assert stations is not None
    transformed = section.transform not in ("none", "auto")
    needs = {
        "approximation = 'exact'": section.approximation == "exact",
        "estimator = 'variogram'": section.estimator == "variogram",
        "model.instruments": section.instruments is not None,
        "A non-detect": stations.records is None and stations.censored.any(),
        "A known error under a transform": transformed and stations.error_variance.any(),
    }
    prediction = exact_feature(
        scenario.prediction["method"], Prior.of(scenario.prediction["prior"])
    )
    return next((name for name, needed in needs.items() if needed), prediction)


def workload(scenario: Setup, cells: int) -> dict[str, str]:
    """Return the solver, and rough estimates of time and memory; refuse what cannot be solved.

    The figures are processor time, fitted to the speed benchmark's runs.
    """
    stations, design = scenario.sources.stations, scenario.document.design
    count, said = 0 if stations is None else len(stations), {}
    seconds, gigabytes = 3.0, 0.3
    if scenario.has_values:
        assert stations is not None
        kernel = scenario.model.template(scenario.sources.frame)
        if feature := _exact_feature(scenario):
            kernel = solved_exactly(kernel, count, feature)
        if is_approximated(kernel, count):
            said["solver"] = "Vecchia's approximation, checked at probes"
            seconds += 6 + 2e-4 * count + 3e-4 * min(cells, 4 * count) + 3e-5 * cells
            gigabytes += 0.3 + 3e-6 * count
        else:
            said["solver"] = "exact" + f", as {feature[:1].lower()}{feature[1:]} needs it" * bool(
                feature
            )
            thousands, chains = count / 1000, 1 + 5 * bool(stations.censored.any())
            seconds += chains * (10 * thousands + 5 * thousands**3)
            seconds += cells * (2e-5 + 6e-4 * thousands**2)
            gigabytes += 0.4 * thousands**2
    if design is not None:
        changes = (design.add or 10) + design.move
        seconds += 5 + changes * (0.3 + min(count, 1000) / 1000)
    time = (
        f"{5 * max(round(seconds / 5), 1)} s" if seconds < 55 else f"{max(seconds / 60, 1):.0f} min"
    )
    return said | {
        "time": f"about {time} of one core, give or take a factor of 3",
        "memory": f"about {gigabytes:.1f} GB",
    }
