"""Checks of a fitted model against its own data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from netdesign.errors import ModelWarning, NumericalError, silenced_warnings, warn
from netdesign.model import FAMILIES
from netdesign.models.estimation.fit import fit_kernel
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.estimation.variogram import residual_variogram
from netdesign.models.validation import interval_score, leave_one_out
from netdesign.predictions import Distribution, Prediction

if TYPE_CHECKING:
    from netdesign.field import Field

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


def variogram(field: Field, classes: int) -> pd.DataFrame:
    """Return the residual variogram beside the fitted one, on the transformed scale."""
    fit = field.fit
    space = SearchSpace(fit.kernel, fit.sites, fit.values)
    return pd.DataFrame(residual_variogram(space, fit.values, fit.kernel, classes)._asdict())


def cross_validate(field: Field, level: float) -> CrossValidation:
    """Return the closed-form leave-one-out results; censored stations inform but are not scored."""
    normal, stations = leave_one_out(field.fit), field.stations
    distribution = Distribution(normal, field.transform)
    quantiles = {
        name: distribution.quantile(p) for name, p in Prediction(level=level).probabilities.items()
    }
    z = (field.fit.values - normal.mean) / normal.sd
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


def compare_families(field: Field, level: float) -> pd.DataFrame:
    """Refit with each family and the same trend, so that restricted likelihoods compare.

    With censored data the likelihood is averaged over the imputations of the fitted model.
    """
    fit, rows = field.fit, dict[str, dict[str, Any]]()
    nugget = {name: value for name, value in field.model.fixed.items() if name == "nugget"}
    for name in FAMILIES:
        model = replace(field.model, covariance=name, fixed=nugget, assumed={}, estimator="reml")
        try:
            with silenced_warnings():
                other = fit_kernel(model.template(field.frame), fit.sites, fit.versions, starts=2)
            checked = cross_validate(replace(field, fit=other), level)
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
