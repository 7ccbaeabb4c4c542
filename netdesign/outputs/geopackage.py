"""The sites of a run as a GeoPackage."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from netdesign.geometry.frame import Frame
from netdesign.outputs.tables import write_whole

# The GeoPackage standard's own entry for a plane. With no CRS at all, programs assume degrees.
_LOCAL_PLANE = 'LOCAL_CS["Undefined Cartesian SRS"]'
TEXT_COLUMNS = ("id", "action", "moved_from", "nearest_site", "name", "option")


def write_geopackage(sites: pd.DataFrame, frame: Frame, path: Path) -> None:
    """Write the layer ``sites``, in the tables' CRS."""
    from pyogrio.raw import write

    columns = [
        np.array([cell if isinstance(cell, str) else None for cell in sites[name]], dtype=object)
        if name in TEXT_COLUMNS or pd.api.types.infer_dtype(sites[name]) == "string"
        else sites[name].to_numpy(dtype=float)
        for name in sites
    ]
    # In memory, since pyogrio takes a path with "!" for an archive, and hides why a write failed.
    content = io.BytesIO()
    write(
        content,
        shapely.to_wkb(shapely.points(sites[["x", "y"]].to_numpy(dtype=float))),
        columns,
        list(sites),
        layer="sites",
        driver="GPKG",
        geometry_type="Point",
        crs=_LOCAL_PLANE if frame.crs is None else frame.crs.to_wkt(),
        # Older GIS programs warn about later versions, which add nothing that is used here.
        dataset_options={"VERSION": "1.2"},
    )
    write_whole(content.getvalue(), path)
