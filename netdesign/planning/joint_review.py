"""The evidence on sites that measure several variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from netdesign.planning.joint_study import JointStudy
from netdesign.planning.station_review import StationReview


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the variables' tables as one, whose first column is ``variable``."""
    if not (filled := {name: table for name, table in tables.items() if len(table)}):
        return pd.DataFrame()
    return pd.concat(filled, names=["variable"]).reset_index(0).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class JointReview:
    """Each variable's review, under the ids that the whole network's `sites` have."""

    study: JointStudy
    sites: pd.DataFrame
    reviews: Mapping[str, StationReview]

    def _stacked(self, method: str) -> pd.DataFrame:
        tables = {}
        for row, (name, review) in enumerate(self.reviews.items()):
            table, ids = getattr(review, method)(), self.study.own_ids(row)
            tables[name] = table.assign(
                **{key: table[key].map(ids) for key in ("id", "other") if key in table}
            )
        return stacked(tables)

    def pairs(self) -> pd.DataFrame:
        """Return each variable's close or similar pairs."""
        return self._stacked("pairs")

    def series(self) -> pd.DataFrame:
        """Return each variable's records at the stations that it loses."""
        return self._stacked("series")

    def table(self) -> pd.DataFrame:
        """Return a row for each of today's sites, with each variable's reason in ``why``."""
        rows = self._stacked("table")
        rows["why"] = rows["variable"] + ": " + rows["why"]
        ways = {
            "first": "min",
            "last": "max",
            "samples": "sum",
            "protected": "any",
            "why": " ".join,
        }
        columns = {
            key: rows.dropna(subset=key).groupby("id")[key].agg(way)
            for key, way in ways.items()
            if key in rows
        }
        own = self.sites[self.sites["action"] != "add"].set_index("id").loc[self.study.network.ids]
        table = own.filter(["name", "action", "benefit", "option", "measured_today", "measures"])
        return table.assign(**columns).rename_axis("id").reset_index()
