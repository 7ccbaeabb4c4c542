"""The groups of variables that a map can hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from netdesign.frame import Floats
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.terms import Design
from netdesign.models.locations import Targets
from netdesign.predictions import Prediction
from netdesign.trend import Trend

if TYPE_CHECKING:
    from netdesign.field import Field
    from netdesign.occurrence import Occurrence


class Layer(Protocol):
    """Some variables at any places. It must pickle, to reach workers."""

    trend: Trend
    #: Per variable, its ``long_name`` and ``units``.
    variables: dict[str, dict[str, Any]]
    #: What the map's own attributes should say of this layer.
    attributes: dict[str, Any]

    def compute(self, xy: Floats, rows: Floats) -> tuple[Mapping[str, Floats], int]:
        """Return the variables at these coordinates and trend rows, and a count of patches."""


class PredictionLayer:
    """The predictive summaries of a field; `trend` may give its covariates other surfaces."""

    def __init__(self, field: Field, options: Prediction, trend: Trend | None = None) -> None:
        self.trend, self._summarise = trend or field.trend, field.summariser(options)
        name, units, predictor = (
            field.stations.name,
            field.stations.units or "",
            self._summarise.predictor,
        )
        interval = f"limit of the {100 * options.level:g}% interval for {name}"
        meanings = {
            "mean": (f"predictive mean of {name}", units),
            "sd": (f"predictive standard deviation of {name}", units),
            "median": (f"predictive median of {name}", units),
            "lower": (f"lower {interval}", units),
            "upper": (f"upper {interval}", units),
            "exceedance": (
                f"probability that {name} exceeds {options.threshold or 0:g} {units}".strip(),
                "1",
            ),
        }
        self.variables = _described({key: meanings[key] for key in options.variables})
        self.attributes = {
            "model": repr(field),
            "prediction_of": options.of,
            "prediction_method": predictor.method,
            "prediction_reason": predictor.reason,
        }

    def compute(self, xy: Floats, rows: Floats) -> tuple[Mapping[str, Floats], int]:
        """Return the summaries, and the number of cells where Laplace's method was patched."""
        measurement = self._summarise.options.of == "measurement"
        return self._summarise(Targets(self.trend.frame.to_space(xy), rows, measurement))


class LengthLayer:
    """The expected interval length of some networks, at the planning values.

    `designs` holds, per variable, one factorised design for each set of planning values.
    """

    def __init__(
        self,
        trend: Trend,
        criterion: IntervalLength,
        designs: Mapping[str, list[Design]],
        measurement: bool,
        units: str,
    ) -> None:
        self.trend, self._criterion, self._designs, self._measurement = (
            trend,
            criterion,
            designs,
            measurement,
        )
        networks = {"length_before": "today's network", "length_after": "the planned network"}
        meaning = f"expected length of the {100 * criterion.level:g}% interval with"
        self.variables = _described(
            {name: (f"{meaning} {networks[name]}", units) for name in designs}
        )
        self.attributes: dict[str, Any] = {}

    def compute(self, xy: Floats, rows: Floats) -> tuple[Mapping[str, Floats], int]:
        """Return the lengths; where another line breaks down, the matching one stands in."""
        targets = Targets(self.trend.frame.to_space(xy), rows, self._measurement)

        def length(design: Design) -> Floats:
            known, bracket, matching = self._criterion.expand(design, targets)
            return known * np.where(bracket > 0, bracket, matching)

        return {
            name: np.mean([length(each) for each in designs], axis=0)
            for name, designs in self._designs.items()
        }, 0


class OccurrenceLayer:
    """The probability of a yes, with its standard error."""

    def __init__(self, occurrence: Occurrence) -> None:
        self.trend, self._regression = occurrence.trend, occurrence.regression
        meaning = f"probability of {occurrence.name}"
        self.variables = _described(
            {
                "probability": (meaning, "1"),
                "probability_se": (f"standard error of the {meaning}", "1"),
            }
        )
        self.attributes: dict[str, Any] = {}

    def compute(self, xy: Floats, rows: Floats) -> tuple[Mapping[str, Floats], int]:
        """Return the probability and its standard error."""
        predicted = self._regression.predict(rows)
        return {"probability": predicted.probability, "probability_se": predicted.standard_error}, 0


def _described(meanings: Mapping[str, tuple[str, str]]) -> dict[str, dict[str, Any]]:
    return {name: {"long_name": text, "units": units} for name, (text, units) in meanings.items()}
