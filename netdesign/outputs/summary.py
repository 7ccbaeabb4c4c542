"""The sections of ``summary.json``: all that the report says, as data."""

from __future__ import annotations

import datetime
import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from netdesign import __version__
from netdesign.errors import DataWarning, warn
from netdesign.fit_warnings import parameter_values
from netdesign.frame import Frame, crs_name
from netdesign.reading.table import listed

if TYPE_CHECKING:
    from netdesign.field import Field
    from netdesign.model import SpatialModel
    from netdesign.models.covariances.kernel import Kernel
    from netdesign.occurrence import Occurrence
    from netdesign.planning.plan import Plan
    from netdesign.planning.study import Study
    from netdesign.region import Region
    from netdesign.scenario.scenario import Scenario

FORMAT = 1
Section = dict[str, Any]


def plain(value: Any) -> Any:
    """Return JSON's types: tables as lists of rows, and null for a number that is not finite."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return (
        None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
    )


def write(summary: Section, path: Path) -> None:
    """Write strict JSON."""
    text = json.dumps(plain(summary), indent=1, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def header(scenario: Scenario) -> Section:
    """Return what identifies a run, with the scenario as it was resolved."""
    return {
        "format": FORMAT,
        "version": __version__,
        "seed": scenario.document.seed,
        "warnings": [],
        "scenario_file": scenario.path.name,
        "scenario": scenario.document.model_dump(exclude_none=True),
    }


def checksums(inputs: Mapping[str, Path]) -> Section:
    """Return each input's SHA-256; a Shapefile's parts each have their own."""
    sums = {}
    for name, path in inputs.items():
        parts = (
            [path.with_suffix(suffix) for suffix in (".dbf", ".prj")]
            if path.suffix == ".shp"
            else []
        )
        for part in (path, *parts):
            if part.is_file():
                with part.open("rb") as stream:
                    key = name if part is path else name.removesuffix(".shp") + part.suffix
                    sums[key] = {"sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
    return sums


def stations(scenario: Scenario) -> Section:
    """Return the counts of stations, and what was assumed and dropped in reading them."""
    given = scenario.sources.stations
    if given is None:
        return {"read": 0, "used": 0}
    used = scenario.field.stations if scenario.has_values else given
    return {
        "read": len(given) + len(given.unmeasured),
        "used": len(used),
        "rows": given.rows_read,
        "censored": int(used.censored.sum()),
        "value": given.name,
        "units": given.units,
        "averaging": scenario.field.averaging if scenario.has_values else {},
        "notes": given.notes,
        "dropped": given.dropped,
    }


def region(whole: Region, frame: Frame) -> Section:
    """Return the coordinate systems, and outlines to draw, as WKT in the maps' CRS."""
    area = whole.in_plane(frame)
    tolerance = area.envelope.length / 6000
    digits = max(0, math.ceil(-math.log10(tolerance)) + 1)
    features = whole.features(frame)
    borders = (
        shapely.union_all(shapely.boundary(features))
        if 1 < len(features) <= 500
        else shapely.LineString()
    )
    return {
        "crs": crs_name(frame.crs),
        "crs_wkt": frame.crs and frame.crs.to_wkt(),
        "map_crs_wkt": frame.map_crs and frame.map_crs.to_wkt(),
        "centre": frame.centre,
        "length_unit": frame.unit,
        "area": area.area,
        "outline": shapely.to_wkt(area.simplify(tolerance), digits),
        "borders": shapely.to_wkt(shapely.line_merge(borders).simplify(tolerance), digits),
    }


def _model(model: SpatialModel, kernel: Kernel) -> Section:
    return {
        "covariance": model.covariance,
        "formula": kernel.covariance.formula,
        "parameters": parameter_values(kernel),
        "estimated": kernel.estimated,
        "practical_range": kernel.practical_range(),
        "transform": model.transform,
    }


def assumed_model(study: Study) -> Section:
    """Return a model that no data were fitted to."""
    said = {
        "fitted": False,
        "log_likelihood": None,
        "at_bound": [],
        "trend": [{"term": name} for name in study.trend.names],
    }
    return _model(study.model, study.kernel) | said


def fitted_model(field: Field) -> Section:
    """Return the estimates; lengths are in ``region.length_unit``."""
    return _model(field.model, field.fit.kernel) | {
        "fitted": True,
        "estimator": field.fit.estimator,
        "standard_errors": field.standard_errors,
        "log_likelihood": field.log_likelihood,
        "at_bound": field.at_bound,
        "converged": field.fit.converged,
        "jitter": field.fit.system.jitter,
        "trend": field.coefficients.reset_index(),
        "transform_power": field.transform.power,
    }


def diagnostics(field: Field, level: float, compare: bool) -> Section:
    """Return the variogram, leave-one-out and family comparison, warning of suspect stations."""
    checked = field.cross_validate(level)
    if checked.suspects:
        warn(
            "These stations differ from what their neighbours predict by more than chance "
            f"explains: {listed(checked.suspects)}. Check their values and positions.",
            DataWarning,
        )
    said = {"variogram": field.variogram(), "cross_validation": vars(checked)}
    return said | ({"families": field.compare_families(level).reset_index()} if compare else {})


def prediction(field: Field, options: Mapping[str, Any]) -> Section:
    """Return which predictor ran and why, with its figures of accuracy."""
    predictor = field.predictor(options["method"], options["prior"])
    asked = {name: options[name] for name in ("of", "level", "threshold")}
    return {
        "method": predictor.method,
        "reason": predictor.reason,
        "accuracy": predictor.diagnostics,
        **asked,
    }


def occurrence(fitted: Occurrence) -> Section:
    """Return the yes/no regression."""
    return {
        "outcome": fitted.name,
        "link": fitted.regression.link,
        "stations": fitted.count,
        "deviance": fitted.regression.deviance,
        "coefficients": fitted.coefficients.reset_index(),
    }


def design(plan: Plan, curve: pd.DataFrame | None = None) -> Section:
    """Return the plan's scores and tables; null stands for an unusable network."""
    scorer = plan.planner.scorer
    figures = (
        "criterion",
        "before",
        "after",
        "length_before",
        "length_after",
        "cost",
        "status",
        "evaluations",
        "seconds",
    )
    return {name: getattr(plan, name) for name in figures} | {
        "interrupted": plan.status == "interrupted",
        "length_units": plan.planner.study.model_units,
        "summary": scorer.summary,
        "counts": plan.counts,
        "targets": len(scorer.targets.targets),
        "planning_values": [parameter_values(kernel) for kernel in scorer.kernels],
        "baselines": plan.baselines,
        "curve": plan.curve if curve is None else curve,
        "curve_optimised": curve is not None,
        "backups": plan.backups,
        "trace": plan.trace.to_dict("list"),
    }
