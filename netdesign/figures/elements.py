"""Figures as plain data, which both the page and matplotlib can draw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netdesign.arrays import Floats
from netdesign.figures.colours import ColourScale
from netdesign.figures.phrases import round_numbers

# Okabe and Ito's colours, which people with any colour vision tell apart.
BLUE, VERMILION, SKY = "#0072b2", "#d55e00", "#56b4e9"
INK, GREY, LAND, WHITE = "#1c2530", "#7b8591", "#f1efe8", "#ffffff"

Box = tuple[float, float, float, float]


class Style(NamedTuple):
    """A shape (circle, triangle, cross, line or dashes), its colours and its size in pixels."""

    shape: str
    colour: str
    size: float
    edge: str = WHITE

    @property
    def is_line(self) -> bool:
        """Whether the points are joined rather than marked."""
        return self.shape in ("line", "dashes")


@dataclass(frozen=True)
class Series:
    """Points, shape (n, 2), in one style; NaN breaks a line. `tips` show on hovering."""

    xy: Floats
    style: Style
    legend: str = ""
    tips: Sequence[str] = ()


class Label(NamedTuple):
    """Text beside a point; `right` and `up` are ±1 or 0, and say on which side."""

    x: float
    y: float
    text: str
    right: int = 1
    up: int = 1


@dataclass(frozen=True)
class Axis:
    """A labelled range with its ticks."""

    label: str
    low: float
    high: float
    ticks: dict[float, str]
    log: bool = False

    @classmethod
    def over(cls, label: str, values: Floats, *, whole: bool = False, log: bool = False) -> Axis:
        """Span the finite values with a margin; `whole` keeps the ticks to whole numbers."""
        finite = values[np.isfinite(values)]
        low, high = (np.log if log else np.asarray)([finite.min(), finite.max()])
        margin = 0.05 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
        low, high = (np.exp if log else np.asarray)([low - margin, high + margin])
        return cls(label, low, high, round_numbers(low, high, whole=whole, log=log), log)

    def fraction(self, values: Floats | float) -> Floats:
        """Return the place of values along the axis, from 0 to 1."""
        if self.log:
            return np.log(np.divide(values, self.low)) / math.log(self.high / self.low)
        return np.subtract(values, self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Chart:
    """Series between two axes; a y axis without a label names rows."""

    title: str
    caption: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    labels: Sequence[Label] = ()


class Cells(NamedTuple):
    """A map's values, first row southmost, and their west, south, east and north edges."""

    values: Floats
    box: Box


@dataclass(frozen=True)
class Map:
    """Outlines, sites and perhaps coloured cells, in the map plane at true aspect."""

    title: str
    caption: str
    box: Box
    outline: Sequence[Floats]
    borders: Sequence[Floats]
    scale_bar: tuple[float, str]
    series: Sequence[Series]
    labels: Sequence[Label] = ()
    layer: tuple[Cells, ColourScale] | None = None


Figure = Chart | Map

# The size in pixels of a letter and of a line, for keeping labels apart.
_LETTER, _LINE, _GAP = 6.5, 13.0, 6.0
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))


def placed_labels(xy: Floats, pixels: Floats, texts: Sequence[str], room: Floats) -> list[Label]:
    """Put each text on a free side of its point, or leave it out if there is none.

    `pixels` are the points' places in a picture whose width and height are `room`.
    """
    centres, halves = list(pixels), [np.full(2, _GAP - 1)] * len(pixels)
    labels = []
    for (x, y), pixel, text in zip(xy, pixels, texts, strict=True):
        half = np.array([_LETTER * len(text), _LINE]) / 2
        for side in _SIDES:
            centre = pixel + side * (half + _GAP)
            inside = (centre >= half).all() and (centre + half <= room).all()
            if inside and (abs(centres - centre) >= halves + half).any(axis=1).all():
                labels.append(Label(x, y, text, *side))
                centres.append(centre)
                halves.append(half)
                break
    return labels
