"""The sites of a run, as a table and as GeoJSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netdesign.frame import Frame
from netdesign.outputs.summary import plain

if TYPE_CHECKING:
    from netdesign.scenario.scenario import Scenario


def sites_as_they_are(scenario: Scenario) -> pd.DataFrame:
    """Return the table of sites for a run that designs nothing."""
    stations = scenario.sources.stations
    tables = [] if stations is None else [stations, stations.unmeasured]
    xy = np.vstack([np.empty((0, 2)), *(table.xy for table in tables)])
    ids = [str(name) for table in tables if table.ids is not None for name in table.ids]
    sites = pd.DataFrame(
        {
            "id": ids,
            "x": xy[:, 0],
            "y": xy[:, 1],
            "action": "keep",
            "benefit": np.nan,
            "moved_from": None,
        }
    )
    if scenario.has_values:
        used = scenario.field.stations
        sites["observed"] = sites["id"].map(pd.Series(used.values, used.ids))
    return sites


def write_geojson(sites: pd.DataFrame, frame: Frame, path: Path) -> None:
    """Write the sites in WGS84; those of a local plane, with no place on Earth, as they are."""
    xy = sites[["x", "y"]].to_numpy(dtype=float)
    positions = xy if frame.crs is None else frame.to_lonlat(xy)
    features = [
        json.dumps(
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": position},
                "properties": properties,
            },
            ensure_ascii=False,
        )
        for position, properties in zip(positions.tolist(), plain(sites), strict=True)
    ]
    path.write_text(
        '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n",
        encoding="utf-8",
    )
