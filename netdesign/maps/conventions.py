"""The attributes that make a map conform to the CF conventions."""

from __future__ import annotations

from typing import Any

from netdesign import __version__
from netdesign.maps.grid import Grid

GRID_MAPPING = "crs"


def global_attributes() -> dict[str, Any]:
    """Return the attributes that every map has."""
    made = f"netdesign {__version__}"
    return {
        "Conventions": "CF-1.8",
        "title": "Monitoring network maps",
        "source": made,
        "history": f"Made by {made}",
    }


def axis_attributes(axis: str, grid: Grid) -> dict[str, Any]:
    """Return the attributes of the coordinate "x" or "y"."""
    attributes = {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
    unit = {"ftUS": "US_survey_foot", "": "m"}.get(grid.frame.unit, grid.frame.unit)
    return {**attributes, "long_name": f"{axis} of the cell's centre", "units": unit}


def grid_mapping(grid: Grid) -> dict[str, Any]:
    """Return the attributes of the grid mapping; none for a local plane."""
    return {} if grid.frame.map_crs is None else grid.frame.map_crs.to_cf()


def variable_attributes(described: dict[str, Any], grid: Grid) -> dict[str, Any]:
    """Return a variable's attributes, from its ``long_name`` and the ``units`` that the user wrote."""
    attributes = {name: value for name, value in described.items() if value}
    return (
        attributes if grid.frame.map_crs is None else {**attributes, "grid_mapping": GRID_MAPPING}
    )
