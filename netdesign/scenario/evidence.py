"""What a run records of the evidence on today's stations, and of its back-test."""

from __future__ import annotations

from typing import Any

import pandas as pd

from netdesign.errors import DesignWarning, InputError, warn
from netdesign.figures.plain import Section
from netdesign.fitting.records.record_field import RecordField, has_records, records_needed
from netdesign.fitting.records.screening import Standard
from netdesign.inputs.stations import Stations
from netdesign.reading.cells import as_text
from netdesign.scenario.setup import Setup
from netdesign.text import listed

# The latest periods of a record that its card shows: fewer if the cards are many.
_PLOTTED, _PLOTTED_AMONG_MANY, _MANY_CARDS = 120, 40, 40
_MOST_STATION_DAYS = 2_000_000


def check_records(scenario: Setup) -> dict[str, str]:
    """Refuse settings that need records or values which the stations lack; else describe them."""
    design, document, lines = scenario.design, scenario.document, dict[str, str]()
    timed = has_records(scenario.sources.stations)
    if design.basis == "records" or document.map.by is not None:
        asked = "basis = 'records'" if design.basis == "records" else "map.by"
        records_needed(scenario.sources.stations, asked)
        lines["basis"] = design.basis
    for option in design.options:
        if option.every is not None:
            records_needed(scenario.sources.stations, f"The interval of the option '{option.name}'")
    if document.map.by is not None and not document.map.enabled:
        raise InputError("map.by makes maps, but map.enabled is false. Leave one of them out.")
    if design.standard is not None:
        Standard(design.standard, design.statistic).check(timed)
        lines["standard"] = f"{design.standard:g}, on the yearly {design.statistic}"
    for asked, given in {
        "design.standard": design.standard,
        "[backtest]": document.backtest.enabled,
    }.items():
        if given and not scenario.has_values:
            raise InputError(f"{asked} needs measured values. Name the stations' `value` column.")
    return lines


def has_short_daily_table(stations: Stations | None) -> bool:
    """Tell whether the records have dates, and few enough station-days to analyse unasked."""
    if stations is None or stations.records is None or not has_records(stations):
        return False
    times = stations.records["time"]
    return (
        times.dtype.kind == "M"
        and (times.max() - times.min()).days * len(stations) <= _MOST_STATION_DAYS
    )


def records_section(records: RecordField) -> Section:
    """Return the model of the records."""
    return {
        "step": records.period_word,
        "periods": len(records.times),
        "stations": len(records.stations),
        "shrinkage": records.shrinkage,
        "inflation": records.learning.inflation,
        "seasonal_terms": records.learning.learned.seasons.shape[1],
        "iterations": records.learning.learned.iterations,
    }


def review_section(scenario: Setup, review: pd.DataFrame, series: pd.DataFrame) -> Section:
    """Return the rows and plots for the report's cards, and what the standard protects."""
    design, changed = scenario.design, review[review["action"] != "keep"]
    shown = _PLOTTED if len(changed) <= _MANY_CARDS else _PLOTTED_AMONG_MANY
    cards: list[dict[Any, Any]] = changed.to_dict("records")
    records = dict(iter(series.groupby("id")))
    for card in cards:
        if (own := records.get(card["id"])) is not None:
            first, last = own.index[own["observed"].notna()][[0, -1]]
            own = own.loc[first:last].tail(shown).drop(columns="id")
            card["series"] = with_text_times(own).round(6).to_dict("list")
    said: Section = {"changed": cards}
    if design.standard is not None:
        protected = review.loc[
            review["protected"], ["id", "yearly_statistic", "chance_near_standard"]
        ]
        return said | {
            "standard": design.standard,
            "statistic": design.statistic,
            "protected": protected,
        }
    threshold = scenario.document.prediction.threshold
    if threshold is not None and len(above := changed["id"][changed["observed"] > threshold]):
        warn(
            f"The plan closes stations that read above the threshold of {threshold:g}: "
            f"{listed(above)}. To protect such stations, give it as design.standard.",
            DesignWarning,
        )
    return said


def with_text_times(series: pd.DataFrame) -> pd.DataFrame:
    """Write dates in ISO form; times that are numbers stay so."""
    if pd.api.types.is_numeric_dtype(series["time"]):
        return series
    codes, times = pd.factorize(series["time"])
    return series.assign(time=times.map(as_text).to_numpy()[codes])


def backtest_section(table: pd.DataFrame) -> Section:
    """Return how the back-test was made, and a row for each rule."""
    return {**table.attrs, "rules": table.reset_index().to_dict("records")}
