"""The map layer of a design's expected interval lengths."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from netdesign.arrays import Floats
from netdesign.fitting.trend import Trend
from netdesign.maps import described
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.terms import Design
from netdesign.models.locations import Predictands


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
        self.variables = described(
            {name: (f"{meaning} {networks[name]}", units) for name in designs}
        )
        self.attributes: dict[str, Any] = {}

    def compute(self, xy: Floats, rows: Floats) -> tuple[Mapping[str, Floats], int]:
        """Return the lengths; where another expansion breaks down, the matching one stands in."""
        targets = Predictands(self.trend.frame.to_space(xy), rows, self._measurement)

        def length(design: Design) -> Floats:
            known, bracket, matching = self._criterion.expand(design, targets)
            return known * np.where(bracket > 0, bracket, matching)

        return {
            name: np.mean([length(each) for each in designs], axis=0)
            for name, designs in self._designs.items()
        }, 0
