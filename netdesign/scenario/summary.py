"""What a run records of its scenario and fit, for ``summary.json`` and ``sites.csv``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netdesign import __version__
from netdesign.errors import NetdesignError
from netdesign.figures.plain import Section
from netdesign.fitting.diagnostics import CrossValidation, without_stations
from netdesign.fitting.field import Field
from netdesign.fitting.fit_warnings import parameter_values
from netdesign.fitting.occurrence import Occurrence
from netdesign.fitting.summary import diagnostics_section, model_section
from netdesign.outputs.summary import FORMAT
from netdesign.planning.site_table import with_station_columns
from netdesign.planning.study import site_names
from netdesign.scenario.advice import advise, advise_on_method
from netdesign.scenario.setup import Setup


def header(scenario: Setup) -> Section:
    """Return what identifies a run, with the scenario as it was resolved."""
    return {
        "format": FORMAT,
        "version": __version__,
        "seed": scenario.document.seed,
        "warnings": [],
        "scenario_file": scenario.path.name,
        "scenario": scenario.document.model_dump(exclude_none=True),
    }


def stations(scenario: Setup) -> Section:
    """Return the counts of stations, and what was assumed and dropped in reading them."""
    given = scenario.sources.stations
    if given is None:
        declared = scenario.document.variables
        named = {"value": declared[0].name} if declared else {}
        return {"read": 0, "used": 0, **named}
    used = scenario.field.stations if scenario.has_values else given
    return {
        "read": len(given) + len(given.unmeasured),
        "used": len(used),
        "rows": given.rows_read,
        "censored": int(used.censored.sum()),
        "value": next((each.name for each in scenario.document.variables), given.name),
        "units": given.units,
        "averaging": scenario.field.averaging if scenario.has_values else {},
        "notes": given.notes,
        "dropped": given.dropped,
    }


def fitted_model(field: Field) -> Section:
    """Return the estimates; lengths are in ``region.length_unit``."""
    return (
        model_section(field.model.covariance, field.model.transform, field.fit.kernel)
        | {
            "fitted": True,
            "estimator": field.fit.estimator,
            "standard_errors": field.standard_errors,
            "log_likelihood": field.log_likelihood,
            "at_bound": field.at_bound,
            "solver": "exact" if field.fit.expansion is None else "vecchia",
            "converged": field.fit.converged,
            "jitter": field.fit.system.jitter,
            "trend": field.coefficients.reset_index(),
            "transform_power": field.transform.power,
            "choices": {key: vars(choice) for key, choice in field.choices.items()},
            "spread": _spread(field),
        }
        | ({} if field.instruments is None else {"instruments": field.instruments.reset_index()})
    )


def _spread(field: Field) -> Section | None:
    if field.model.spread == "constant":
        return None
    spread = field.spread or field.spread_evidence.local
    figures = {name: getattr(spread, name) for name in ("bandwidth", "pull", "degrees", "gain")}
    return {"used": field.spread is not None, **figures}


def prediction(field: Field, options: Mapping[str, Any]) -> Section:
    """Return which predictor ran and why, with its figures of accuracy."""
    predictor = field.predictor(options["method"], options["prior"])
    advise_on_method(field, options["method"])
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


def diagnostics(field: Field, level: float, compare: bool) -> Section:
    """Return the variogram, leave-one-out and, if asked, the comparison of families."""
    checked = field.cross_validate(level)
    said = diagnostics_section(checked, field.variogram())
    if checked.suspects:
        said["without_suspects"] = _without(field, checked)
    families = field.compare_families(level) if compare else None
    advise(field, checked, families)
    return said | ({} if families is None else {"families": families.reset_index()})


def _without(field: Field, checked: CrossValidation) -> Section | None:
    """Return what would change if the suspects were left out; None if no model would remain."""
    dropped = np.isin(field.stations.ids, checked.suspects)
    try:
        refit, before, after = without_stations(
            field.fit, field.observations, checked.level, dropped
        )
    except NetdesignError:
        return None
    return {"parameters": parameter_values(refit.kernel), "with": before, "without": after}


def sites_as_they_are(scenario: Setup) -> pd.DataFrame:
    """Return the table of sites for a run that designs nothing."""
    given = scenario.sources.stations
    tables = [] if given is None else [(today := given.in_service), today.unmeasured]
    xy = np.vstack([np.empty((0, 2)), *(table.xy for table in tables)])
    ids = [str(name) for table in tables if table.ids is not None for name in table.ids]
    sites = pd.DataFrame(
        {
            "id": ids,
            "x": xy[:, 0],
            "y": xy[:, 1],
            "action": "keep",
            "benefit": np.nan,
            "moved_from": None,
        }
    )
    return with_station_columns(
        sites, site_names(given), scenario.field if scenario.has_values else None
    )
