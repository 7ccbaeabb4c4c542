"""The figures by name, for the `plot` methods of results, plans and fields."""

from __future__ import annotations

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netdesign.errors import InputError, require_choice
from netdesign.outputs import summary as summaries
from netdesign.outputs.folder import MAP_VARIABLES
from netdesign.region import Region
from netdesign.report.charts import CHARTS
from netdesign.report.figures import Figure
from netdesign.report.findings import Findings
from netdesign.report.maps import Atlas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from netdesign.field import Field
    from netdesign.planning.plan import Plan

FIGURES = ("sites", *MAP_VARIABLES, *CHARTS)

_DIAGNOSTICS = ("variogram", "cross_validation")
_NEEDS = {
    "sites": "stations or a design",
    "exceedance": "a map of measured values, and a threshold",
    "length_before": "a map, and stations enough to estimate the model",
    "length_after": "a design and a map",
    "curve": "a design that adds or closes sites",
    "baselines": "a finished design that changes the network",
    "trace": "a search of more than one step",
    **dict.fromkeys(("probability", "probability_se"), "a run with [binary] and a map"),
    **dict.fromkeys(_DIAGNOSTICS, "measured values"),
}


def described(findings: Findings, name: str) -> Figure | None:
    """Return the figure of that name, or None if the findings do not hold what it shows."""
    require_choice("figure", name, FIGURES)
    if name in CHARTS:
        return CHARTS[name](findings)
    atlas = Atlas(findings)
    return atlas.sites() if name == "sites" else atlas.variable(name)


def plot(findings: Findings, name: str, ax: Axes | None) -> Axes:
    """Draw the figure of that name."""
    from netdesign.report.axes import draw

    if (figure := described(findings, name)) is None:
        needs = _NEEDS.get(name, "a map of measured values")
        raise InputError(f"There is no '{name}' figure here: it needs {needs}.")
    return draw(figure, ax)


def plot_field(
    field: Field,
    name: str,
    ax: Axes | None,
    region: Region | None,
    resolution: str | float | None,
    options: dict[str, Any],
) -> Axes:
    """Compute only what the figure of a field needs, and draw it."""
    region = region or Region.hull(field.network.xy, field.frame.crs)
    stations, options = field.stations, {"level": 0.95, **options}
    columns = {"id": stations.ids, "x": stations.xy[:, 0], "y": stations.xy[:, 1]}
    sites = pd.DataFrame(columns).assign(action="keep", benefit=np.nan, moved_from=None)
    summary = _field_sections(field, name, options["level"])
    summary["region"] = summaries.region(region, field.frame)
    maps = field.map(region, resolution, **options) if name in MAP_VARIABLES else None
    return plot(_in_memory(summary, sites, maps, options), name, ax)


def plot_plan(
    plan: Plan, name: str, ax: Axes | None, resolution: str | float | None, options: dict[str, Any]
) -> Axes:
    """Compute only what the figure of a plan needs, and draw it."""
    study, maps = plan.planner.study, None
    level = plan.planner.scorer.lengths.level
    options = {"level": level, **options}
    if name.startswith("length_"):
        # Expected lengths have the planner's level, and need no predictor but the cheapest.
        options |= {"level": level, "method": "plug_in"}
    if study.field is None:
        summary = {"model": summaries.assumed_model(study)}
        summary["stations"] = {"units": None if study.stations is None else study.stations.units}
    else:
        summary = _field_sections(study.field, name, options["level"])
    summary["region"] = summaries.region(study.region, study.frame)
    summary["design"] = summaries.design(plan)
    if name in MAP_VARIABLES:
        maps = plan.map(resolution, **options)
    return plot(_in_memory(summary, plan.sites, maps, options), name, ax)


def _field_sections(field: Field, name: str, level: float) -> dict[str, Any]:
    sections = {
        "stations": {"value": field.stations.name, "units": field.stations.units},
        "model": {"transform": field.model.transform, "transform_power": field.transform.power},
    }
    if name in _DIAGNOSTICS:
        return sections | {"diagnostics": summaries.diagnostics(field, level, compare=False)}
    return sections


def _in_memory(
    summary: dict[str, Any], sites: pd.DataFrame, maps: Any, options: dict[str, Any]
) -> Findings:
    asked = {name: options.get(name) for name in ("level", "threshold")}
    variables = [] if maps is None else list(maps)
    whole = summary | {"scenario": {"prediction": asked}, "map": {"variables": variables}}
    return Findings(summaries.plain(whole), sites, lambda: nullcontext(maps))
