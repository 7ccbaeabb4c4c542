"""The table of a plan's sites."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from netdesign.arrays import Indices
from netdesign.errors import NumericalError
from netdesign.fitting.field import Field
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Predictands
from netdesign.models.prediction.nodes import Node
from netdesign.planning.places import Places


def pair_moves(places: Places, opened: Indices, closed: Indices, count: int) -> dict[int, int]:
    """Return the closed station that each of `count` new sites comes from, shortest first."""
    distance = cdist(places.sites.points[opened], places.sites.points[closed])
    moves = {}
    for _ in range(count):
        new, old = np.unravel_index(distance.argmin(), distance.shape)
        moves[int(opened[new])] = int(closed[old])
        distance[new], distance[:, old] = np.inf, np.inf
    return moves


def name_new_sites(
    places: Places, opened: Indices, benefits: Mapping[int, float]
) -> dict[int, str]:
    """Name each new site after its candidate, or else by its rank in benefit; no name repeats."""
    taken, names = set(places.ids[places.existing]), {}
    for rank, site in enumerate(sorted(opened.tolist(), key=lambda site: -benefits[site]), 1):
        name = places.ids[site] or f"new-{rank}"
        while name in taken:
            name = f"new-{name}"
        taken.add(name)
        names[site] = str(name)
    return names


def site_table(
    places: Places,
    plan: Indices,
    names: Mapping[int, str],
    benefits: Mapping[int, float],
    moves: Mapping[int, int],
    field: Field | None,
) -> pd.DataFrame:
    """Return a row per site: the new ones by benefit, then the closed, then those that stay."""
    stations = np.flatnonzero(places.existing)
    closed, kept = np.setdiff1d(stations, plan), np.intersect1d(stations, plan)
    rows = np.array([*names, *closed, *kept], dtype=np.intp)
    label = {**{int(site): str(places.ids[site]) for site in stations}, **names}
    table = pd.DataFrame(
        {
            "id": [label[site] for site in rows],
            "x": places.xy[rows, 0],
            "y": places.xy[rows, 1],
            "action": ["add"] * len(names) + ["remove"] * len(closed) + ["keep"] * len(kept),
            "benefit": [benefits.get(site, np.nan) for site in rows],
            "moved_from": [label[moves[site]] if site in moves else None for site in rows],
        }
    )
    if len(plan) > 1:
        distance, nearest = KDTree(places.sites.points[plan]).query(places.sites.points[rows], k=2)
        other = (plan[nearest[:, 0]] == rows).astype(int)[:, None]
        table["nearest_site"] = [
            label[site] for site in plan[np.take_along_axis(nearest, other, 1)[:, 0]]
        ]
        table["nearest_distance"] = np.take_along_axis(distance, other, 1)[:, 0]
    if places.cost[rows].any():
        table["cost"] = np.where(places.existing[rows], np.nan, places.cost[rows])
    if field is not None:
        table["observed"] = table["id"].map(pd.Series(field.stations.values, field.stations.ids))
        if len(closed):
            table["predicted"] = table["id"].map(
                _predicted_from_the_rest(field, places.ids[closed])
            )
            table["bias"] = table["predicted"] - table["observed"]
    return table


def _predicted_from_the_rest(field: Field, closed_ids: np.ndarray) -> pd.Series:
    """Return the kriging median at each closed station, from the measured stations that stay."""
    fit, closed = field.fit, np.isin(field.stations.ids, closed_ids.astype(str))
    if not closed.any() or closed.all():
        return pd.Series(dtype=float)
    try:
        node = Node.solve(
            KrigingSystem(fit.kernel, fit.sites[~closed]), fit.values[~closed], np.inf
        )
    except NumericalError:
        return pd.Series(dtype=float)
    location, _ = node.krige(Predictands(fit.sites.points[closed], fit.sites.trend[closed]))
    return pd.Series(field.transform.inverse(location[0]), field.stations.ids[closed])
