"""Simulated studies with any set of awkward features, and how well their truth is recovered.

On the transform's scale, a record is a mean, plus a covariate's effect, plus a period's effect,
plus a Gaussian field: a lasting part and a part that fades with time. The truth is the signal's
arithmetic mean over the period. Only NumPy and SciPy are used to make it.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import netdesign as nd

#: For each transform, the data as a function of a field with unit variance.
TRANSFORMS = {
    "none": lambda z: 20 + 2 * z,
    "log": lambda z: np.exp(1 + 0.7 * z),
    "sqrt": lambda z: np.maximum(4 + 0.8 * z, 0) ** 2,
    "box_cox": lambda z: np.maximum(2 + 0.3 * z, 0) ** (1 / 0.3),
}
DATA_FEATURES = ("errors", "gaps", "non-detects", "covariate", "period")
FEATURES = (*list(TRANSFORMS)[1:], *DATA_FEATURES)
METHODS = ("laplace", "integrated", "calibrated", "mcmc", "plug_in")
#: Every pair of features in the data; each single feature is paired with blocks and methods too.
PAIRS = [pair for pair in combinations(FEATURES, 2) if pair[1] in DATA_FEATURES]
SINGLES = [(), *((feature,) for feature in FEATURES)]
LARGER_SETS = [
    ("log", "gaps", "period"),
    ("log", "gaps", "non-detects"),
    ("log", *DATA_FEATURES),
]

STATIONS, TARGETS, TRUTHS = 40, 48, 40
RANGE, NUGGET, FADING, MEMORY_DAYS = 0.3, 0.15, 0.4, 40.0
DAYS = np.array([0, 7, 14, 21, 60, 120, 127, 134, 240, 330, 337, 360])
DATES = np.datetime64("2023-01-01") + DAYS
#: Two blocks, each stood for by the centres of its 10 by 10 cells.
BLOCKS = {"a": (0.1, 0.1, 0.4, 0.4), "b": (0.55, 0.5, 0.85, 0.8)}
_CELLS = (np.indices((10, 10)).reshape(2, -1).T + 0.5) * 0.03


def covariate_at(xy, days):
    """A wave that travels, and is strongest in the middle of the year; shape (places, days)."""
    phase = 5 * xy[:, :1] + 3 * xy[:, 1:] + days / 50
    return (1 + np.sin(np.pi * days / 360)) * (1 + np.sin(phase)) / 3


@dataclass(frozen=True)
class Wave:
    """That covariate as a surface."""

    days: tuple

    def during(self, first, last):
        first, last = (np.datetime64(each, "D") for each in (first, last))
        return Wave(tuple(DAYS[(first <= DATES) & (last >= DATES)]))

    def at(self, xy, crs):
        return covariate_at(np.asarray(xy), np.array(self.days)).mean(axis=1)


class Simulation:
    """One network with its records, its fit, and draws of the truth given the stations' own."""

    def __init__(self, features, seed):
        self.features, self.rng = features, np.random.default_rng([seed, *map(len, features)])
        self.transform = next((name for name in TRANSFORMS if name in features), "none")
        self.timed = "gaps" in features or "period" in features
        self.days = DAYS if self.timed else DAYS[:1]
        # Periods of one date and of three take turns.
        self.chosen = slice(5, 6 + 2 * (seed % 2)) if "period" in features else slice(None)
        self.xy = self.rng.random((STATIONS, 2))
        self.among = self._covariance(self.xy, self.xy) + NUGGET * np.eye(STATIONS)
        fading = FADING * np.exp(-np.abs(self.days - self.days[:, None]) / MEMORY_DAYS)
        self.in_time = 1 - FADING + fading
        self.effects = self.rng.normal(0, 0.5, len(self.days)) * self.timed
        self.noise = self._draw(self.among, 1)[0]
        self.field = self._fit(self._table(seed))

    @staticmethod
    def _covariance(a, b):
        return (1 - NUGGET) * np.exp(-cdist(a, b) / RANGE)

    def _draw(self, in_space, count):
        white = self.rng.standard_normal((count, len(in_space), len(self.days)))
        return np.linalg.cholesky(in_space) @ white @ np.linalg.cholesky(self.in_time).T

    def _trend(self, xy):
        return self.effects + ("covariate" in self.features) * 1.5 * covariate_at(xy, self.days)

    def _table(self, seed):
        values = TRANSFORMS[self.transform](self._trend(self.xy) + self.noise)
        station, time = np.indices(values.shape).reshape(2, -1)
        table = pd.DataFrame({"id": station, "x": self.xy[station, 0], "y": self.xy[station, 1]})
        table["date"], table["wave"] = DATES[time], covariate_at(self.xy, self.days).ravel()
        values = values.ravel()
        if "errors" in self.features:
            # Two kinds of instrument; under a transform, every other study has errors of 30%.
            table["sd"] = np.where(station % 2, 0.4, 0.15) * (
                2 if self.transform == "none" else values.std()
            )
            if self.transform != "none" and (seed % 2 or self.transform == "box_cox"):
                table["sd"] = 0.3 * values
            values = values + table["sd"].to_numpy() * self.rng.standard_normal(len(values))
            if self.transform == "box_cox":  # λ is estimated only from positive readings.
                values = np.abs(values)
        table["value"] = values.astype(str)
        if "non-detects" in self.features:
            limit = max(np.quantile(values, 0.3), 0.1)
            table.loc[values < limit, "value"] = f"<{limit}"
        if "gaps" in self.features:
            # Scattered gaps, more of them on the high days, and an outage at every fourth station.
            lost = self.rng.random(len(table)) < np.where(self.effects > 0, 0.3, 0.1)[time]
            start = self.rng.integers(0, 8, STATIONS)[station]
            table = table[~(lost | ((station % 4 == 0) & (time >= start) & (time < start + 4)))]
        return table

    def _fit(self, table):
        stations = nd.Stations.read(
            table,
            value="value",
            id="id",
            crs="local",
            time="date" if self.timed else None,
            error_sd="sd" if "sd" in table else None,
        )
        covariates = {"wave": Wave(tuple(self.days))} if "covariate" in self.features else ()
        period = tuple(map(str, DATES[self.chosen][[0, -1]])) if "period" in self.features else None
        model = nd.SpatialModel(transform=self.transform, covariates=covariates)
        return model.fit(stations, period=period)

    def truths(self, xy):
        """Draw the signal's mean over the period, given the stations' exact values: (draws, m)."""
        cross = self._covariance(self.xy, xy)
        weights = np.linalg.solve(self.among, cross)
        signal = weights.T @ self.noise
        signal = signal + self._draw(self._covariance(xy, xy) - cross.T @ weights, TRUTHS)
        signal = (self._trend(xy) + signal)[:, :, self.chosen]
        # The nugget that averages out over the period still raises a skewed mean.
        in_time = self.in_time[self.chosen, self.chosen]
        passing = np.sqrt(NUGGET * max(in_time.diagonal().mean() - in_time.mean(), 0))
        to_data = TRANSFORMS[self.transform]
        return (to_data(signal - passing) + to_data(signal + passing)).mean(axis=2) / 2

    def at_points(self, method="auto"):
        """Score the predictions at random places."""
        xy = self.rng.random((TARGETS, 2))
        return score(self.field.predict(xy, method=method, workers=1), self.truths(xy))

    def in_blocks(self, method="auto"):
        """Score the blocks' averages."""
        shapes = {name: shapely.box(*box) for name, box in BLOCKS.items()}
        found = pd.concat(
            self.field.block_averages(nd.Region(shape, "local"), method=method)
            for shape in shapes.values()
        )
        truths = self.truths(np.vstack([np.add(box[:2], _CELLS) for box in BLOCKS.values()]))
        return score(found, truths.reshape(TRUTHS, len(BLOCKS), -1).mean(axis=2))


def score(found, truths):
    """Return the coverage, the share of truths below the median, and the relative length.

    The length is the median ratio to that of an interval from the true model and exact values.
    """
    lower, median, upper = (found[name].to_numpy() for name in ("lower", "median", "upper"))
    ideal = 3.92 * truths.std(axis=0, ddof=1)
    covered = (lower <= truths) & (truths <= upper)
    return covered.mean(), (truths < median).mean(), np.median((upper - lower) / ideal)
