"""Checks of a fitted model against its own data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from netdesign.errors import ModelWarning, NumericalError, silenced_warnings, warn
from netdesign.fitting.predictions import Distribution, Prediction
from netdesign.inputs.stations import Stations
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.estimation.fit import Fit, fit_kernel
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.estimation.variogram import residual_variogram
from netdesign.models.transforms import Transform
from netdesign.models.validation import interval_score, leave_one_out

__all__ = ["CrossValidation"]


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each measured station predicted from all the others, in the data's units.

    Attributes
    ----------
    rmse, coverage, interval_score : float
        Of the medians, and of the intervals at `level`.
    suspects : list of str
        Stations whose error would arise by chance in fewer than 5% of such networks.
    stations : pandas.DataFrame
        ``id``, ``observed``, ``predicted``, ``lower``, ``upper``, ``z`` (the standardised error)
        and ``suspect``.
    """

    level: float
    rmse: float
    coverage: float
    interval_score: float
    suspects: list[str]
    stations: pd.DataFrame = field(repr=False)


def variogram(fit: Fit, classes: int) -> pd.DataFrame:
    """Return the residual variogram beside the fitted one, on the transformed scale."""
    space = SearchSpace(fit.kernel, fit.sites, fit.values)
    return pd.DataFrame(residual_variogram(space, fit.values, fit.kernel, classes)._asdict())


def cross_validate(
    fit: Fit, stations: Stations, transform: Transform, level: float
) -> CrossValidation:
    """Return the closed-form leave-one-out results; censored stations inform but are not scored."""
    normal = leave_one_out(fit)
    distribution = Distribution(normal, transform)
    quantiles = {
        name: distribution.quantile(p) for name, p in Prediction(level=level).probabilities.items()
    }
    z = (fit.values - normal.mean) / normal.sd
    table = pd.DataFrame({"id": stations.ids, "observed": stations.values, **quantiles, "z": z})
    table = table.rename(columns={"median": "predicted"})[np.isfinite(z) & ~stations.censored]
    table = table.assign(suspect=table["z"].abs() > -ndtri(0.025 / len(table))).reset_index(
        drop=True
    )
    observed, lower, upper = (table[name].to_numpy() for name in ("observed", "lower", "upper"))
    return CrossValidation(
        level=level,
        rmse=float(np.sqrt(np.mean((table["predicted"] - observed) ** 2))),
        coverage=float(np.mean((lower <= observed) & (observed <= upper))),
        interval_score=float(interval_score(lower, upper, observed, level).mean()),
        suspects=table["id"][table["suspect"]].tolist(),
        stations=table,
    )


def compare_families(
    templates: Mapping[str, Kernel],
    fit: Fit,
    stations: Stations,
    transform: Transform,
    level: float,
) -> pd.DataFrame:
    """Refit with each family and the same trend, so that restricted likelihoods compare.

    With censored data the likelihood is averaged over the imputations of the fitted model.
    """
    rows = dict[str, dict[str, Any]]()
    for name, template in templates.items():
        try:
            with silenced_warnings():
                other = fit_kernel(template, fit.sites, fit.versions, starts=2)
            checked = cross_validate(other, stations, transform, level)
        except NumericalError as error:
            warn(f"The {name} family is left out of the comparison: {error}", ModelWarning)
            continue
        rows[name] = {
            "parameters": len(other.kernel.estimated),
            "log_likelihood": other.log_likelihood,
            "aic": 2 * (len(other.kernel.estimated) - other.log_likelihood),
            "rmse": checked.rmse,
            "coverage": checked.coverage,
            "interval_score": checked.interval_score,
            "at_bound": ", ".join(other.at_bound),
        }
    ranked = dict(sorted(rows.items(), key=lambda row: row[1]["aic"]))
    return pd.DataFrame.from_dict(ranked, orient="index").rename_axis("covariance")
