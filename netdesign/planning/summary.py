"""The parts of ``summary.json`` that describe a study and its plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from netdesign.figures.plain import Section
from netdesign.fitting.fit_warnings import parameter_values
from netdesign.fitting.summary import model_section
from netdesign.planning.study import Study

if TYPE_CHECKING:
    from netdesign.planning.plan import Plan


def assumed_model(study: Study) -> Section:
    """Return a model that no data were fitted to."""
    said = {
        "fitted": False,
        "log_likelihood": None,
        "at_bound": [],
        "trend": [{"term": name} for name in study.trend.names],
    }
    return model_section(study.model.covariance, study.model.transform, study.kernel) | said


def design_section(plan: Plan, curve: pd.DataFrame | None = None) -> Section:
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
    return (
        {name: getattr(plan, name) for name in figures}
        | {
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
        | _variables(plan)
        | ({"approximation": checked} if (checked := scorer.approximation.report) else {})
    )


def _variables(plan: Plan) -> Section:
    """With several variables, the criterion and the lengths are ratios to today's."""
    table = plan.variables
    return {"variables": table.reset_index(), "length_units": ""} if len(table) else {}
