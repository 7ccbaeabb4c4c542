"""The unit of a column of values, and rows that should not be averaged together."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netdesign.errors import DataWarning, InputError, warn
from netdesign.reading import names, numerals
from netdesign.reading.table import Table
from netdesign.reading.toml_text import toml_value
from netdesign.text import listed

__all__ = ["distinct_units", "parameter_column", "read_units", "unit_column"]


def unit_column(table: Table, value: str) -> str | None:
    """Return the column that gives the unit of `value` row by row."""
    for header in names.usual((f"{value} unit", f"{value} units", *names.UNITS), table.headers):
        if any(map(names.looks_like_unit, set(table.texts(header)))):
            return header
    return None


def parameter_column(table: Table) -> str | None:
    """Return a column which says that the rows measure different things."""
    found = names.usual(names.PARAMETERS, table.headers)
    return next((header for header in found if len(set(table.texts(header)) - {""}) > 1), None)


def distinct_units(table: Table, header: str) -> list[str]:
    """Return the units in a column, counting spellings of one unit once."""
    spellings: dict[str, str] = {}
    for text in pd.unique(table.texts(header)):
        if not numerals.is_missing(text):
            spellings.setdefault(_unit_key(text), text)
    return list(spellings.values())


def _unit_key(text: str) -> str:
    return re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", text).casefold().replace("μ", "u"))


def read_units(
    table: Table, value: str, censored: NDArray[np.bool_], given: str | None
) -> str | None:
    """Return the one unit of the values, and refuse or report rows that do not belong together."""
    column, parameter = unit_column(table, value), parameter_column(table)
    found = distinct_units(table, column) if column else []
    if column and len(found) > 1:
        choice = parameter or column
        raise InputError(
            f"{table.source}: '{value}' mixes the units {listed(found)} (column '{column}'). "
            f"Keep one kind of row, like where = {toml_value({choice: table.texts(choice)[0]})}, "
            "or convert them."
        )
    _check_limit_units(table, censored, found)
    for header in (parameter, *names.usual(("pollutant standard",), table.headers)):
        if header and len(kinds := pd.unique(table.texts(header))) > 1:
            warn(
                f"{table.source}: rows with different '{header}' ({listed(map(repr, kinds))}) are "
                f"averaged together. To keep one, set where = {toml_value({header: kinds[0]})}.",
                DataWarning,
            )
    stated = next(iter(found), None) or table.units.get(value) or names.header_unit(value)
    # A long spelling, like the EPA's "Micrograms/cubic meter", cannot be compared.
    if given and stated and " " not in stated and _unit_key(given) != _unit_key(stated):
        warn(
            f"{table.source} gives '{value}' in {stated}, but units = '{given}'. That is only a "
            "label: the values are not converted.",
            DataWarning,
        )
    return given or stated


def _check_limit_units(table: Table, censored: NDArray[np.bool_], found: list[str]) -> None:
    titles = ("DetectionLimit_MeasureUnitA", "DetectionQuantitationLimitMeasure/MeasureUnitCode")
    for header in names.usual(titles, table.headers):
        units = distinct_units(table.select(censored), header)
        if len({_unit_key(unit) for unit in found + units}) > 1:
            raise InputError(
                f"{table.source}: results and limits mix the units {listed(found + units)} (column "
                f"'{header}'). Convert them, or keep one kind of row with `where`."
            )
        found.extend(units[: 1 - len(found)])
