"""A first scenario file, written from what a station file holds."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netdesign.errors import DataWarning, InputError, silenced_warnings, suggestion, warn
from netdesign.geometry.frame import LONLAT, Frame, crs_name
from netdesign.inputs.points import Points
from netdesign.inputs.region import Region, check_stations_in_region
from netdesign.inputs.stations import Stations
from netdesign.reading import Table, names, read_table, resolve_path
from netdesign.reading.coordinates import looks_like_degrees
from netdesign.reading.dates import read_times
from netdesign.reading.grouping import numbers_the_rows
from netdesign.reading.measurements import flag_columns, is_result_column
from netdesign.reading.toml_text import toml_value
from netdesign.reading.units import distinct_units, parameter_column, unit_column
from netdesign.reading.wide import period_headers, period_stem
from netdesign.text import listed

__all__ = ["write_starter"]

FilePath = str | os.PathLike[str]

# The EPA files PM2.5 from reference methods and from comparable monitors under two codes.
_EPA_PM25 = {"88101", "88502"}
_EPA_WITH_EVENTS_REMOVED = ("Events Excluded", "Concurred Events Excluded")


def write_starter(
    stations_path: FilePath,
    *,
    value: str | None = None,
    region: FilePath | None = None,
    out: FilePath = "scenario.toml",
) -> Path:
    """Write a short, commented scenario with what was detected in a station file.

    Parameters
    ----------
    stations_path : path
        The station file.
    value : str, optional
        The column of measurements. Without it, the error lists the numeric columns.
    region : path, optional
        A GIS file of the study area.
    out : path, default "scenario.toml"
        The file to create; an existing one is never overwritten.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    target = Path(out).expanduser()
    if os.path.lexists(target):
        raise InputError(f"{target} exists and was left as it is. Choose another name with --out.")
    file = resolve_path(stations_path)
    table = read_table(file, expect=(value,))
    area = None if region is None else Region.read(region)
    remarks: list[str] = []
    crs, crs_remark = _choose_crs(table, area)
    settings = _detect_settings(table, value, remarks)
    stations = Stations.read(table, crs=crs, **settings)
    if area is not None:
        if stations.crs is None:
            area = Region.read(region, crs="local")
        check_stations_in_region(stations, area, Frame.around(stations.crs, stations.xy))
    roles = {role: header for role, header in stations.columns.items() if role != "wide"}
    found = {"file": _relative(file, target), **table.options, **roles, "units": stations.units}
    lines = [
        _comment(f"{len(stations):,} stations were read from {stations.source}."),
        "# `netdesign check` shows what is read, dropped and assumed; `netdesign run` plans.",
        "format = 1",
        "seed = 1",
        f"crs = {toml_value(crs)}  {_comment(crs_remark)}",
        "",
        "[stations]",
        *(f"{key} = {toml_value(item)}" for key, item in {**found, **settings}.items() if item),
        *map(_comment, remarks),
        "",
        *_region_lines(region, target),
        "",
        "[model]",
        'covariance = "exponential"  # or matern, exponential_power, power_law',
        *_transform_hint(stations),
        "",
        "[design]",
        "add = 5  # new stations to place",
    ]
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("x", encoding="utf-8", errors="replace", newline="\n") as stream:
            stream.write("\n".join(lines) + "\n")
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror}). Choose another --out."
        ) from None
    return target


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _relative(path: Path, scenario: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), scenario.resolve().parent)).as_posix()
    except ValueError:  # On Windows, another drive has no relative path.
        return path.resolve().as_posix()


def _region_lines(region: FilePath | None, scenario: Path) -> list[str]:
    if region is None:
        return [
            "# The region is the stations' hull until you give one:",
            "# [region]",
            '# file = "area.geojson"',
        ]
    return ["[region]", f"file = {toml_value(_relative(resolve_path(region), scenario))}"]


def _transform_hint(stations: Stations) -> list[str]:
    values = stations.values
    if values is not None and values.min() > 0 and values.mean() > 1.25 * np.median(values):
        return ['# transform = "log"  # suits these values, which are positive and skewed']
    return []


def _choose_crs(table: Table, area: Region | None) -> tuple[str, str]:
    with silenced_warnings():
        points = Points.read(table)
    crs, remark = points.crs, "as the file declares" if table.crs else "longitude and latitude"
    if crs is None and looks_like_degrees(points.xy):
        return LONLAT, _assumed(
            'The coordinates look like degrees; if they are a plane, set crs = "local".'
        )
    if crs is None and area is not None and area.crs is not None:
        if area.crs.is_geographic and not (abs(points.xy) <= [360, 90]).all():
            raise InputError(
                f"{table.source} has projected coordinates in an unknown CRS, and {area.source} is "
                "in degrees. Leave out --region, then set `crs` and [region] in the scenario."
            )
        crs, remark = area.crs, _assumed("The stations are taken to be in the region's CRS.")
    if crs is None:
        return "local", 'a plane; if you know its CRS, give it, like "EPSG:32617"'
    name = crs_name(crs)
    return name if re.fullmatch(r"\w+:\w+", name) else crs.to_wkt(), remark


def _assumed(remark: str) -> str:
    warn(remark, DataWarning)
    return remark


def _detect_settings(table: Table, value: str | None, remarks: list[str]) -> dict[str, Any]:
    periods = period_headers(table)
    stems = {names.fold(period_stem(header)) for header in periods}
    # Headers like "pm25_2020" name their quantity; bare dates take any name.
    if (
        value
        and periods
        and not table.has(value)
        and (len(stems) > 1 or stems <= {"", names.fold(value)})
    ):
        remarks.append(f"Each of {len(periods)} columns is a period: {listed(periods, 3)}.")
        return {"value": value, "wide": True}
    settings: dict[str, Any] = {"value": _value_header(table, value)}
    where = _choose_rows(table, settings["value"], remarks)
    if where:
        table = read_table(table, where=where)
    flags = [header for header in flag_columns(table) if header != settings["value"]]
    own = [header for header in flags if names.fold(settings["value"]) in names.fold(header)]
    if own or (len(flags) == 1 and names.usual(("censored", "qualifier", "remark"), flags)):
        settings["censored"] = (own or flags)[0]
        settings["limit"] = next(iter(names.usual(names.LIMITS, table.headers)), None)
    return {**settings, "time": _time_header(table, remarks), "where": where}


def _value_header(table: Table, value: str | None) -> str:
    if value is not None and table.has(value) and is_result_column(table, table.header(value)):
        return table.header(value)
    with silenced_warnings():
        points = Points.read(table)
    roles = np.hstack(["", *points.columns.values()])
    numeric = [h for h in table.headers if h not in roles and is_result_column(table, h)]
    if not numeric:
        raise InputError(
            f"{table.source} has no column of numbers besides its ids and coordinates."
        )
    if value is None:
        raise InputError(
            f"Say which column of {table.source} holds the measurements, with --value. Its numeric "
            f"columns are: {listed(numeric, 60)}."
        )
    fault = "has no numbers in" if table.has(value) else "has no"
    raise InputError(f"{table.source} {fault} column '{value}'. {suggestion(value, numeric)}")


def _time_header(table: Table, remarks: list[str]) -> str | None:
    """Return the column of times, if some station has several rows at different times."""
    with silenced_warnings():
        points = Points.read(table)
    has_station_ids = points.ids is not None and len(set(points.ids)) < len(points)
    sites = points.ids if has_station_ids else points.xy @ [1, 1j]
    for header in names.usual(names.TIMES, table.headers):
        texts = pd.Series(points.labels(header))
        if (
            texts.groupby(pd.factorize(sites)[0]).nunique().max() > 1
            and texts.str.contains(r"\d").any()
        ):
            if (
                points.ids is not None
                and not has_station_ids
                and not numbers_the_rows(points.ids, points.xy, points.crs, texts.to_numpy())
            ):
                continue
            try:
                read_times(table, header, None)
            except InputError as error:
                remarks.append(_assumed(f"{error} Until then, each station's rows are averaged."))
                remarks += [f"time = {toml_value(header)}", 'date_format = "%d/%m/%Y"']
                return None
            return header
    return None


def _choose_rows(table: Table, value: str, remarks: list[str]) -> dict[str, Any]:
    """Return a filter that leaves one quantity, in one unit, with each instrument counted once."""
    where: dict[str, Any] = {}

    def keep(header: str, choice: str, others: list[str]) -> Table:
        where[header] = choice
        remarks.append(
            _assumed(
                f"The file mixes several kinds of row in '{header}'; `where` keeps '{choice}'. "
                f"The others are: {listed((repr(o) for o in others if o != choice), 8)}."
            )
        )
        return read_table(table, where={header: choice})

    if header := parameter_column(table):
        kinds = _by_frequency(table, header)
        if set(kinds) == _EPA_PM25:
            remarks.append(f"'{header}' mixes 88101 and 88502. Both are PM2.5, and both are used.")
        else:
            table = keep(header, kinds[0], kinds)
    for header in names.usual(("Pollutant Standard", "Metric Used"), table.headers):
        if len(kinds := _by_frequency(table, header)) > 1:
            # An annual standard summarises the whole year, and the latest sorts last.
            annual = sorted(kind for kind in kinds if "annual" in kind.lower())
            table = keep(header, annual[-1] if annual else max(kinds, key=bool), kinds)
    for header in names.usual(("Event Type",), table.headers):
        if repeats := [kind for kind in _EPA_WITH_EVENTS_REMOVED if kind in table.texts(header)]:
            where[header] = {"not": repeats}
            remarks.append(
                "Rows with exceptional events removed repeat an instrument and are left out."
            )
            table = read_table(table, where={header: where[header]})
    if (header := unit_column(table, value)) and len(distinct_units(table, header)) > 1:
        kinds = _by_frequency(table, header)
        keep(header, max(kinds, key=bool), kinds)
    for header in names.usual(("Completeness Indicator",), table.headers):
        if "N" in table.texts(header):
            remarks.append(
                f'To use only complete years, add {toml_value(header)} = "Y" to `where`.'
            )
    return where


def _by_frequency(table: Table, header: str) -> list[str]:
    return list(pd.Series(table.texts(header)).value_counts().index)
