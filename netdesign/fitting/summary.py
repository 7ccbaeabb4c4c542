"""The parts of ``summary.json`` that a field's own figures need too."""

from __future__ import annotations

import pandas as pd

from netdesign.errors import DataWarning, warn
from netdesign.figures.plain import Section
from netdesign.fitting.diagnostics import CrossValidation
from netdesign.fitting.fit_warnings import parameter_values
from netdesign.models.covariances.kernel import Kernel
from netdesign.text import listed


def model_section(covariance: object, transform: str, kernel: Kernel) -> Section:
    """Return what a fitted and an assumed model have in common."""
    return {
        "covariance": covariance,
        "formula": kernel.covariance.formula,
        "parameters": parameter_values(kernel),
        "estimated": kernel.estimated,
        "practical_range": kernel.practical_range(),
        "transform": transform,
    }


def diagnostics_section(checked: CrossValidation, variogram: pd.DataFrame) -> Section:
    """Return the variogram and the leave-one-out results, warning of suspect stations."""
    if checked.suspects:
        warn(
            "These stations differ from what their neighbours predict by more than chance "
            f"explains: {listed(checked.suspects)}. Check their values and positions.",
            DataWarning,
        )
    return {"variogram": variogram, "cross_validation": vars(checked)}
