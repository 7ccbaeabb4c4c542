"""Checks of a fitted model against its own data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from netdesign.arrays import Floats, Indices
from netdesign.errors import ModelWarning, NumericalError, silenced_warnings, warn
from netdesign.fitting.predictions import Distribution, Prediction
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.estimation.fit import Fit, fit_kernel
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.estimation.variogram import residual_variogram
from netdesign.models.locations import Sites
from netdesign.models.outliers import outlying_groups
from netdesign.models.prediction.distributions import Predictive
from netdesign.models.prediction.rescaled import Rescaled
from netdesign.models.spread import Spread
from netdesign.models.transforms import Transform
from netdesign.models.validation import interval_score, leave_one_out

__all__ = ["CrossValidation"]

# With fewer stations, a part's coverage says next to nothing.
_FEWEST_FOR_PARTS = 40
_MOST_IN_VARIOGRAM = 2000


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each measured station predicted from all the others, in the data's units.

    Attributes
    ----------
    rmse, coverage, interval_score : float
        Of the medians, and of the intervals at `level`.
    suspects : list of str
        Stations whose error, alone or with their neighbours', would arise by chance in fewer than
        5% of such networks.
    stations : pandas.DataFrame
        ``id``, ``observed``, ``predicted``, ``lower``, ``upper``, ``z`` (the error over its
        standard deviation with one spread) and ``suspect``.
    groups : pandas.DataFrame
        Outliers of one to three neighbours, the worst first: ``ids``, ``z``, and the group's mean
        as ``observed`` and as the other stations have it ``predicted``.
    parts : pandas.DataFrame
        From 40 stations on, ``part`` (calm, middling and rough thirds, then four quarters of the
        network), ``stations``, ``coverage``, mean ``length`` and ``interval_score``.
    """

    level: float
    rmse: float
    coverage: float
    interval_score: float
    suspects: list[str]
    stations: pd.DataFrame = field(repr=False)
    groups: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    parts: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


def variogram(fit: Fit, classes: int) -> pd.DataFrame:
    """Return the residual variogram beside the fitted one, on the transformed scale.

    Of more than 2,000 stations, a fixed random sample of that many is used.
    """
    sites, values = fit.sites, fit.values
    if len(sites) > _MOST_IN_VARIOGRAM:
        rows = np.lexsort(sites.points.T)
        rows = np.random.default_rng(0).choice(rows, _MOST_IN_VARIOGRAM, replace=False)
        values = fit.system.contrasts.residuals(values)[rows]
        sites = Sites.at(sites.points[rows], None, sites.error_variance[rows])
    space = SearchSpace(fit.kernel, sites, values)
    return pd.DataFrame(residual_variogram(space, values, fit.kernel, classes)._asdict())


class Observations(NamedTuple):
    """What a fit is checked against. Stations that are not `scored` still inform the others."""

    ids: Any
    values: Floats
    scored: Any
    transform: Transform

    def select(self, rows: Any) -> Observations:
        """Return those of some stations."""
        return Observations(self.ids[rows], self.values[rows], self.scored[rows], self.transform)


def left_out(
    fit: Fit, data: Observations, level: float, spread: Spread | None = None
) -> pd.DataFrame:
    """Return each scored station as the others predict it, indexed by its row in `data`."""
    normal = leave_one_out(fit)
    predictive: Predictive = normal
    if spread is not None:
        predictive = Rescaled(normal, spread.at_stations, spread.degrees)
    distribution = Distribution(predictive, data.transform)
    quantiles = {
        name: distribution.quantile(p) for name, p in Prediction(level=level).probabilities.items()
    }
    z = (fit.values - normal.mean) / normal.sd
    table = pd.DataFrame({"id": data.ids, "observed": data.values, **quantiles, "z": z})
    return table.rename(columns={"median": "predicted"})[np.isfinite(z) & data.scored]


def scores(table: pd.DataFrame, level: float) -> dict[str, float]:
    """Return ``rmse``, ``coverage``, ``length`` and ``interval_score`` for rows of `left_out`."""
    observed, lower, upper = (table[name].to_numpy() for name in ("observed", "lower", "upper"))
    return {
        "rmse": float(np.sqrt(np.mean((table["predicted"] - observed) ** 2))),
        "coverage": float(np.mean((lower <= observed) & (observed <= upper))),
        "length": float(np.mean(upper - lower)),
        "interval_score": float(interval_score(lower, upper, observed, level).mean()),
    }


def cross_validate(
    fit: Fit,
    data: Observations,
    level: float,
    *,
    spread: Spread | None,
    roughness: Spread,
    plane: Floats,
) -> CrossValidation:
    """Return the closed-form leave-one-out results under `spread`.

    `roughness` sorts the stations into calm and rough, and `plane`, (n, 2), into quarters.
    """
    table, points = left_out(fit, data, level, spread), fit.sites.points
    rows = table.index.to_numpy()

    def widening(groups: Indices) -> Floats:
        """Return the variance around each group, which excuses large errors but not small."""
        if spread is None:
            return np.ones(len(groups))
        local = spread.at(points[groups].mean(axis=1), groups)
        return np.maximum(local / (1 - 2 / spread.degrees), 1.0)

    size, limit = table["z"].abs().to_numpy(), -ndtri(0.025 / len(table))
    alone = size > limit
    alone[alone] = size[alone] > limit * np.sqrt(widening(rows[alone, None]))
    testable, alpha = np.isin(np.arange(len(points)), rows), fit.system.solve(fit.values)[0]
    found = outlying_groups(points, alpha, fit.system.precision, testable, widening)
    table["suspect"] = alone | np.isin(rows, [row for group in found for row in group.rows])
    groups = [
        (
            data.ids[members].tolist(),
            z,
            table["observed"][members].mean(),
            data.transform.inverse(fit.values[members] - shift).mean(),
        )
        for members, z, shift in found
    ]
    parts = _parts(roughness.at_stations[rows], plane[rows])
    overall = scores(table, level)
    return CrossValidation(
        level=level,
        rmse=overall["rmse"],
        coverage=overall["coverage"],
        interval_score=overall["interval_score"],
        suspects=table["id"][table["suspect"]].tolist(),
        stations=table.reset_index(drop=True),
        groups=pd.DataFrame(groups, columns=["ids", "z", "observed", "predicted"]),
        parts=pd.DataFrame(
            [
                {"part": name, "stations": len(part), **scores(table.iloc[part], level)}
                for name, part in parts.items()
            ],
            columns=["part", "stations", "coverage", "length", "interval_score"],
        ),
    )


def _parts(roughness: Floats, plane: Floats) -> dict[str, Indices]:
    if len(plane) < _FEWEST_FOR_PARTS:
        return {}
    thirds = np.array_split(roughness.argsort(kind="stable"), 3)
    parts = dict(zip(("calm", "middling", "rough"), thirds, strict=True))
    halves = np.array_split(plane[:, 1].argsort(kind="stable"), 2)
    for latitude, half in zip(("north", "south"), halves[::-1], strict=True):
        west, east = np.array_split(half[plane[half, 0].argsort(kind="stable")], 2)
        parts |= {f"{latitude}-west": west, f"{latitude}-east": east}
    return parts


def without_stations(
    fit: Fit, data: Observations, level: float, dropped: Any
) -> tuple[Fit, dict[str, float], dict[str, float]]:
    """Refit without the `dropped` (a mask); also score the rest with them, and without them.

    Both scores are with one spread. Censored values keep their imputations.
    """
    kept = ~dropped
    with silenced_warnings():
        refit = fit_kernel(fit.kernel, fit.sites[kept], fit.versions[kept], fit.estimator, 0)
    before = left_out(fit, data, level)
    after = left_out(refit, data.select(kept), level)
    return refit, scores(before[kept[before.index]], level), scores(after, level)


def compare_families(
    templates: Mapping[str, Kernel], fit: Fit, data: Observations, level: float
) -> pd.DataFrame:
    """Refit with each family and the same trend, so that restricted likelihoods compare.

    With censored data the likelihood is averaged over the imputations of the fitted model.
    """
    rows = dict[str, dict[str, Any]]()
    for name, template in templates.items():
        try:
            with silenced_warnings():
                other = fit_kernel(template, fit.sites, fit.versions, starts=2)
            checked = scores(left_out(other, data, level), level)
        except NumericalError as error:
            warn(f"The {name} family is left out of the comparison: {error}", ModelWarning)
            continue
        rows[name] = {
            "parameters": len(other.kernel.estimated),
            "log_likelihood": other.log_likelihood,
            "aic": 2 * (len(other.kernel.estimated) - other.log_likelihood),
            **{key: checked[key] for key in ("rmse", "coverage", "interval_score")},
            "at_bound": ", ".join(other.at_bound),
        }
    ranked = dict(sorted(rows.items(), key=lambda row: row[1]["aic"]))
    return pd.DataFrame.from_dict(ranked, orient="index").rename_axis("covariance")
