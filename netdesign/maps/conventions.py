"""The attributes that make a map conform to the CF conventions."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from typing import Any

import numpy as np
from pyproj import CRS

from netdesign import __version__
from netdesign.maps.grid import Grid

GRID_MAPPING = "crs"

_LENGTH_UNITS = {"m": "m", "km": "km", "ft": "ft", "ftUS": "US_survey_foot"}

# Only what has one meaning is translated: "ppt" may be per thousand or per trillion, "C" Celsius
# or coulomb. A wrong unit would be worse than none, which CF allows.
_SYMBOL = r"(?:[pnumcdhk]?(?:g|m|L|l|mol|Pa|S|Bq|Sv|Gy|W|J|V)|s|min|h|day|yr|ha|t|K|ft|mbar|bar)"
_PRODUCT = re.compile(rf"{_SYMBOL}(?:\^?-?[1-3])?(?:[ ./]{_SYMBOL}(?:\^?-?[1-3])?)*")
_NAMED = {
    spelling: unit
    for unit, spellings in {
        "1": ["1"],
        "%": ["%", "percent"],
        "ppm": ["ppm", "parts per million"],
        "ppb": ["ppb", "parts per billion"],
        "ppmv": ["ppmv"],
        "ppbv": ["ppbv"],
        "degC": ["degc", "deg c", "°c", "celsius", "degrees celsius", "degrees centigrade"],
        "degF": ["degf", "deg f", "°f", "fahrenheit", "degrees fahrenheit"],
        "ug/m3": ["micrograms/cubic meter", "micrograms per cubic metre"],
        "inch": ["in", "inch", "inches"],
    }.items()
    for spelling in spellings
}
# The conditions of a measurement, which are no part of its unit.
_CONDITIONS = re.compile(r"\s+\(?(?:LC|STP|25 ?C|dw|ww|dry weight|wet weight)\)?$", re.IGNORECASE)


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
    frame = grid.frame
    attributes = {
        "standard_name": f"projection_{axis}_coordinate",
        "axis": axis.upper(),
        "long_name": f"{axis} of the cell's centre",
    }
    if frame.crs is None:
        comment = "Local coordinates, as given. CF needs a unit of length, so metres are assumed."
        return attributes | {"units": "m", "comment": comment}
    return attributes | {"units": _LENGTH_UNITS.get(frame.unit, f"{frame.metres_per_unit!r} m")}


def time_axis(times: Any) -> tuple[Any, dict[str, Any]]:
    """Return the starts of periods as numbers, with their attributes."""
    attributes = {"long_name": "start of the period"}
    if not np.issubdtype(times.dtype, np.datetime64):
        return times, attributes
    hours = (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "h")
    calendar = {"units": "hours since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
    return hours, attributes | calendar | {"standard_name": "time", "axis": "T"}


def grid_mapping(grid: Grid) -> dict[str, Any]:
    """Return the attributes of the grid mapping; none for a local plane."""
    if (crs := grid.frame.map_crs) is None:
        return {}
    with warnings.catch_warnings():
        # pyproj warns of parameters that CF has no name for, but crs_wkt keeps them all.
        warnings.simplefilter("ignore", UserWarning)
        plain = _in_cf_units(crs)
        attributes = plain.to_cf() | {"crs_wkt": crs.to_wkt()}
    projection = (plain.source_crs if plain.is_bound else plain).coordinate_operation
    given = {each.code: float(each.value) for each in projection.params}
    if "grid_mapping_name" not in attributes:
        return attributes | _nearest_mapping(projection.method_name, given)
    if attributes["grid_mapping_name"] == "lambert_conformal_conic":
        # With one standard parallel, pyproj leaves out the origin, which lies on it.
        attributes.setdefault("latitude_of_projection_origin", attributes["standard_parallel"])
        if given.get("8805", 1) < 1:
            attributes["standard_parallel"] = _true_parallels(plain, given["8801"], given["8805"])
    if (
        attributes["grid_mapping_name"] == "polar_stereographic"
        and "standard_parallel" in attributes
    ):
        pole = math.copysign(90.0, attributes["standard_parallel"])
        attributes.setdefault("latitude_of_projection_origin", pole)
    if "azimuth_of_central_line" in attributes:
        attributes["azimuth"] = attributes["azimuth_of_central_line"]  # As CF checkers name it.
    return attributes


def _in_cf_units(crs: CRS) -> Any:
    """Restate angles in degrees and lengths in the axes' unit; pyproj copies the bare numbers."""
    described = crs.to_json_dict()
    projected = described.get("source_crs", described)
    own = crs.source_crs if crs.is_bound else crs
    assert own is not None and own.coordinate_operation is not None
    length = projected["coordinate_system"]["axis"][0]["unit"]
    units = {
        "angular": ("degree", math.radians(1)),
        "linear": (length, own.axis_info[0].unit_conversion_factor),
    }
    written = projected["conversion"].get("parameters", [])
    for entry, parameter in zip(written, own.coordinate_operation.params, strict=True):
        unit, size = units.get(parameter.unit_category, (None, None))
        if size and not math.isclose(size, parameter.unit_conversion_factor, rel_tol=1e-12):
            entry.update(
                value=float(parameter.value) * parameter.unit_conversion_factor / size, unit=unit
            )
    meridian = own.prime_meridian
    if meridian is not None and meridian.unit_name != "degree" and meridian.longitude:
        degrees = math.degrees(float(meridian.longitude) * float(meridian.unit_conversion_factor))
        projected["base_crs"]["datum"]["prime_meridian"]["longitude"] = degrees
    return CRS.from_json_dict(described)


def _true_parallels(crs: CRS, origin: float, scale: float) -> tuple[float, float]:
    """Return where a Lambert cone's scale is one, since CF gives it no scale factor."""
    from scipy.optimize import brentq

    assert crs.ellipsoid is not None
    e = math.sqrt(1 - (crs.ellipsoid.semi_minor_metre / crs.ellipsoid.semi_major_metre) ** 2)
    cone = math.sin(math.radians(origin))

    def log_scale(latitude: float) -> float:
        sine = math.sin(math.radians(latitude))
        isometric = math.atanh(sine) - e * math.atanh(e * sine)
        return -cone * isometric - math.log((1 - sine**2) / (1 - (e * sine) ** 2)) / 2

    def excess(latitude: float) -> float:
        return log_scale(latitude) - log_scale(origin) + math.log(scale)

    return brentq(excess, -89.99, origin), brentq(excess, origin, 89.99)


def _nearest_mapping(method: str, given: dict[str, float]) -> dict[str, Any]:
    """Describe the double stereographic projection, as of the Dutch grid, by CF's stereographic."""
    if method != "Oblique Stereographic":
        return {"comment": "CF has no name for this projection; crs_wkt defines it."}
    return {
        "grid_mapping_name": "stereographic",
        "latitude_of_projection_origin": given["8801"],
        "longitude_of_projection_origin": given["8802"],
        "scale_factor_at_projection_origin": given["8805"],
        "false_easting": given["8806"],
        "false_northing": given["8807"],
        "comment": "CF's nearest match to the oblique stereographic projection; crs_wkt is exact.",
    }


def standard_units(text: str) -> str | None:
    """Return the units as UDUNITS spells them, or None if that is not certain."""
    if text.startswith("log("):
        return "1"  # Only lengths are on a transformed scale, and a difference of logs has no unit.
    plain = (
        unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-").replace("·", " ")
    )
    plain = re.sub(r"\s*/\s*", "/", _CONDITIONS.sub("", plain.strip()))
    # UDUNITS reads "mg/m2 day" from left to right, which is seldom what its writer meant.
    if _PRODUCT.fullmatch(plain) and not re.search(r"/.*[ .]", plain):
        return plain
    return _NAMED.get(plain.lower())


def variable_attributes(described: dict[str, Any], grid: Grid) -> dict[str, Any]:
    """Return a variable's attributes, from its ``long_name`` and the user's ``units``."""
    given = described.get("units") or ""
    units = standard_units(given)
    attributes = described | {
        "units": units,
        "units_as_given": given != units and given,
        "grid_mapping": grid.frame.map_crs is not None and GRID_MAPPING,
    }
    # HDF5 and GDAL end a text at a NUL, which a damaged file's header or units may hold.
    return {
        name: value.replace("\0", "") if isinstance(value, str) else value
        for name, value in attributes.items()
        if value
    }
