"""Colour scales that one extreme value cannot wash out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netdesign.arrays import Floats
from netdesign.figures.phrases import round_numbers

# Lightness runs one way along each ramp, so it reads with any colour vision and in grey print.
# The first is viridis; the others are ColorBrewer's YlGnBu, Purples and Greens.
VALUES = ("440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725")
WIDTHS = ("ffffd9", "edf8b1", "c7e9b4", "7fcdbb", "41b6c4", "1d91c0", "225ea8", "253494")
CHANCES = ("f2f0f7", "dadaeb", "bcbddc", "9e9ac8", "807dba", "6a51a3", "54278f", "3f007d")
GAINS = ("f7fcf5", "e5f5e0", "c7e9c0", "a1d99b", "74c476", "41ab5d", "238b45", "005a32")
# Changes run both ways from white: ColorBrewer's RdBu, with blue for less.
CHANGES = ("2166ac", "67a9cf", "d1e5f0", "f7f7f7", "fddbc7", "ef8a62", "b2182b")


@dataclass(frozen=True)
class ColourScale:
    """A ramp from `low` to `high`; `below` and `above` tell whether values lie beyond them."""

    label: str
    ramp: tuple[str, ...]
    low: float
    high: float
    log: bool = False
    below: bool = False
    above: bool = False

    @classmethod
    def over(cls, label: str, ramp: tuple[str, ...], values: Floats) -> ColourScale:
        """Span the bulk of the values, in ratios if they are positive and very skewed."""
        finite = values[np.isfinite(values)]
        first, middle, last = np.quantile(finite, [0.02, 0.5, 0.98])
        log = bool(first > 0 and last > 8 * first and middle < first + (last - first) / 3)
        scaled = np.log(finite[finite > 0]) if log else finite
        least, low, lower, upper, high, most = np.quantile(scaled, [0, 0.01, 0.25, 0.75, 0.99, 1])
        if fence := 3 * (upper - lower):
            low, high = max(low, lower - fence), min(high, upper + fence)
        slack = 0.15 * (high - low)
        low, high = least if low - least <= slack else low, most if most - high <= slack else high
        if high - low <= 1e-9 * abs(high):
            margin = 0.05 * abs(high) or 1.0
            low, high = low - margin, high + margin
        beyond = bool(least < low), bool(most > high)
        low, high = np.exp([low, high]) if log else (low, high)
        return cls(label, ramp, float(low), float(high), log, *beyond)

    @property
    def ticks(self) -> dict[float, str]:
        """Round values along the scale, with their texts."""
        return round_numbers(self.low, self.high, log=self.log)

    def fraction(self, values: Floats | float) -> Floats:
        """Return the place of values along the ramp, from 0 to 1."""
        held = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(held / self.low) / math.log(self.high / self.low)
        return (held - self.low) / (self.high - self.low)

    def palette(self, count: int) -> NDArray[np.uint8]:
        """Return `count` evenly spaced colours as rows of red, green and blue."""
        stops = np.array([list(bytes.fromhex(colour)) for colour in self.ramp])
        at, known = np.linspace(0, 1, count), np.linspace(0, 1, len(stops))
        channels = [np.interp(at, known, channel) for channel in stops.T]
        return np.column_stack(channels).round().astype(np.uint8)
