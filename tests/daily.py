"""Simulated daily records, in which some distant stations move together."""

import numpy as np
import pandas as pd
from studies import covariance, scatter

import netdesign as nd

#: These two stand far apart, but share a source that no other station sees.
TWINS = (0, 1)


def daily_values(count=14, days=240, seed=1):
    xy, rng = scatter(count, seed), np.random.default_rng(seed)
    xy[list(TWINS)] = [[60, 60], [940, 740]]
    among = covariance(xy, xy) + 0.3 * np.eye(count)
    among[np.ix_(TWINS, TWINS)] *= 0.02
    among[:2, 2:] = among[2:, :2] = 0
    among[np.ix_(TWINS, TWINS)] += 2.0
    levels = 20 + np.linalg.cholesky(covariance(xy, xy)) @ rng.standard_normal(count)
    return xy, levels[:, None] + np.linalg.cholesky(among) @ rng.standard_normal((count, days))


def long_table(xy, values, start="2023-01-01", step="D"):
    count, periods = values.shape
    table = pd.DataFrame(
        {
            "id": np.repeat([f"S{row:02}" for row in range(count)], periods),
            "x": np.repeat(xy[:, 0], periods),
            "y": np.repeat(xy[:, 1], periods),
            "date": np.tile(pd.date_range(start, periods=periods, freq=step), count),
            "value": values.ravel(),
        }
    )
    return table.dropna(subset="value")


def daily_field(table, averaging="plain", period=None, **model):
    stations = nd.Stations.read(table, value="value", time="date", crs="local")
    return nd.SpatialModel(**model).fit(stations, averaging=averaging, period=period)
