"""Small networks that measure several variables."""

import numpy as np
import pandas as pd
from studies import AREA, covariance, scatter

import netdesign as nd

RANGES = {"lead": 120.0, "zinc": 500.0, "tin": 250.0}


def survey(count=12, seed=0):
    """Return a table in which each variable is missing at some sites."""
    xy, rng = scatter(count, seed), np.random.default_rng(seed)
    table = pd.DataFrame({"id": [f"S{row}" for row in range(count)], "x": xy[:, 0], "y": xy[:, 1]})
    for column, name in enumerate(RANGES):
        among = covariance(xy, xy, known(name)) + 0.2 * np.eye(count)
        table[name] = 20 + np.linalg.cholesky(among) @ rng.standard_normal(count)
        table.loc[np.arange(count) % 4 == column, name] = np.nan
    return table


def known(name):
    return {"variance": 2.0, "range": RANGES[name], "nugget": 0.2}


def variable(table, name, **settings):
    stations = nd.Stations.read(table, value=name, crs="local", unmeasured="ignore")
    return nd.Variable(name, nd.SpatialModel(fixed=known(name)).fit(stations), **settings)


def small_problem(seed):
    """Return a planner with two or three variables and options, and decisions with a budget."""
    rng = np.random.default_rng(seed)
    priced = seed % 3 == 0
    table = survey(4 if priced else 5, seed)
    names = list(RANGES)[: 2 if priced else 2 + seed % 2]
    variables = [
        variable(table, name, weight=rng.uniform(0.5, 2), cost=priced * rng.integers(1, 4))
        for name in names
    ]
    sites = "new" if priced or seed % 4 == 1 else "both"
    options = [
        nd.Option("reference", 10, error_sd=0.0, sites="new"),
        nd.Option("sensor", int(rng.integers(2, 6)), error_sd=rng.uniform(0.5, 1.5), sites=sites),
    ]
    planner = nd.Planner(
        variables,
        AREA,
        targets=scatter(25, seed + 100),
        candidates=scatter(2 if priced else 4, seed + 200),
        options=options,
        combine=("mean", "worst")[seed % 5 == 4],
    )
    today = 8 * len(planner.study.network) + sum(
        each.cost * len(each.field.stations) for each in variables
    )
    decisions = {
        "budget": float(today + rng.integers(0, 20)),
        "costs": nd.Costs(running=8, add_variable=1.0 * priced),
        "remove": ("any", 0, 1)[seed % 7 % 3],
    }
    return planner, decisions
