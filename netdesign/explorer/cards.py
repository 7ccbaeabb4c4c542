"""A station's card: its record, and the stations that could stand in for it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netdesign.explorer.ground import Ground
from netdesign.explorer.scores import Measured
from netdesign.figures.phrases import headed, number, with_units
from netdesign.inputs.stations import Stations
from netdesign.planning.places import Places
from netdesign.planning.station_review import STAND_INS
from netdesign.reading.cells import as_text
from netdesign.scenario.briefing import limit_marks
from netdesign.text import counted

_MOST_READINGS = 1500


class Cards:
    """The cards of one variable's stations."""

    def __init__(self, ground: Ground, variable: Measured) -> None:
        self._ground, self._variable, self._study = ground, variable, variable.planner.study
        stations = self._study.stations
        self._units = "" if stations is None else stations.units or ""
        self._reviewed: tuple[bytes, pd.DataFrame] | None = None

    def _review(self, network: Places) -> pd.DataFrame:
        """Return the rows of ``review.csv`` for this network, by id."""
        ids, staying = self._study.network.ids, self._variable.seen(network)
        stays = pd.Index(ids).isin(staying.ids[staying.existing])
        if self._reviewed is None or self._reviewed[0] != stays.tobytes():
            action = np.where(stays, "keep", "remove")
            sites = pd.DataFrame({"id": ids, "action": action, "moved_from": None})
            table = self._variable.planner.station_review(sites).table()
            self._reviewed = stays.tobytes(), table.set_index("id")
        return self._reviewed[1]

    def of(self, station: str, network: Places) -> dict[str, Any] | None:
        """Return a station's card, given the network around it; None if it lacks this variable."""
        if station not in self._study.network.ids:
            return None
        row, facts = self._review(network).loc[station], self._measured(station)
        if row.get("samples"):
            below = f", {row['non_detects']:,} of them non-detects" * bool(row["non_detects"])
            samples = counted(row["samples"], "sample")
            facts["Record"] = f"{row['first']} to {row['last']}; {samples}{below}"
            facts["Trend"] = row["trend"]
        if pd.notna(error := row.get("removal_rmse")):
            facts["Without it"] = (
                f"the others miss its readings by {with_units(number(error, 2), self._units)} "
                f"(RMSE), with a bias of {number(row['removal_bias'], 2)}"
            )
        stand_ins = [
            {
                "id": other,
                "label": self._ground.label(other),
                "distance": self._study.frame.format_length(row[f"distance_{rank}"]),
                "correlation": row.get(f"correlation_{rank}"),
            }
            for rank in range(1, STAND_INS + 1)
            if isinstance(other := row.get(f"stand_in_{rank}"), str)
        ]
        return {
            "variable": headed(self._variable.name, self._units),
            "facts": [(label, text) for label, text in facts.items() if isinstance(text, str)],
            "stand_ins": stand_ins,
            "record": _record(self._study.stations, station),
        }

    def _measured(self, station: str) -> dict[str, str]:
        field = self._study.field
        if field is None or station not in field.stations.ids:
            return {"Measured": "nothing"}
        value = np.asarray(field.stations.values)[field.stations.ids == station][0]
        label = "Measured" if field.network.records is None else "Average"
        if station in field.averaging.get("unobserved", ()):
            label = "Estimated from others"
        mark = limit_marks(field.stations).get(station, "")
        return {label: with_units(mark + number(value), self._units)}


def _record(stations: Stations | None, station: str) -> dict[str, Any] | None:
    """Return a station's latest readings; ``at`` runs from 0 at the first to 1 at the last."""
    if stations is None or (records := stations.records) is None or "time" not in records:
        return None
    own = records[stations.ids[records["station"]] == station]
    if len(own := own.sort_values("time").tail(_MOST_READINGS)) < 2:
        return None
    first, last = own["time"].iloc[[0, -1]]
    return {
        "first": as_text(first),
        "last": as_text(last),
        "at": ((own["time"] - first) / (last - first)).round(4).tolist(),
        "values": own["value"].tolist(),
        "beyond_limit": (own["lower"] < own["upper"]).tolist(),
    }
