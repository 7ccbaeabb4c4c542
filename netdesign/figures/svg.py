"""Drawing figures as inline SVG.

Places are percentages, and sizes are pixels. A figure thus stretches to any width while its
letters and symbols keep their size.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from markupsafe import Markup, escape

from netdesign.arrays import Floats
from netdesign.figures.colours import ColourScale
from netdesign.figures.elements import LAND, Cells, Chart, Figure, Label, Map, Series, Style

#: Turns a figure's coordinates into percentages from the left and from the top.
Place = Callable[[Floats], Floats]

_SHAPES = {
    "triangle": [(0, -0.6), (0.55, 0.38), (-0.55, 0.38)],
    "cross": [
        (0.5 * x, 0.5 * y)
        for a, b in ((1, 0), (0, 1), (-1, 0), (0, -1))
        for x, y in (
            (0.42 * a, 0.42 * b),
            (1.05 * a - 0.63 * b, 1.05 * b + 0.63 * a),
            (0.63 * a - 1.05 * b, 0.63 * b + 1.05 * a),
        )
    ],
}
_STRETCHED = '<svg viewBox="0 0 100 100" preserveAspectRatio="none">{}</svg>'
_MOST_LETTERS_ON_A_PHONE = 100
_ANCHORS = {1: "start", 0: "middle", -1: "end"}


class Canvas:
    """Draws the figures of one page, which share one definition of each symbol."""

    def __init__(self) -> None:
        self._symbols: dict[Style, str] = {}

    def draw(self, figure: Figure) -> Markup:
        """Return the picture with its legend."""
        picture = self._chart(figure) if isinstance(figure, Chart) else self._map(figure)
        return Markup(picture + self._legend(figure.series))

    def definitions(self) -> Markup:
        """Return the symbols that the figures drawn so far refer to."""
        shapes = []
        for style, name in self._symbols.items():
            paint = f'id="{name}" fill="{style.colour}" stroke="{style.edge}"'
            if style.shape == "circle":
                width = 1.2 if style.colour == "none" else 0.7
                shapes.append(f'<circle {paint} stroke-width="{width}" r="{style.size / 2}"/>')
            else:
                corners = style.size * np.array(_SHAPES[style.shape])
                shapes.append(f'<path {paint} stroke-width="0.8" d="{_path([corners])}Z"/>')
        return Markup(
            f'<svg class="symbols" aria-hidden="true"><defs>{"".join(shapes)}</defs></svg>'
        )

    def _symbol(self, style: Style) -> str:
        return self._symbols.setdefault(style, f"symbol-{len(self._symbols)}")

    def _series(self, series: Series, place: Place) -> str:
        points = place(series.xy)
        if series.style.is_line:
            runs = np.split(points, np.flatnonzero(np.isnan(points).any(axis=1)))
            path = _path(run[np.isfinite(run).all(axis=1)] for run in runs)
            return _STRETCHED.format(f'<path {_stroke(series.style)} d="{path}"/>')
        symbol = self._symbol(series.style)
        tips = [f"<title>{escape(tip)}</title>" for tip in series.tips] or [""] * len(points)
        return "".join(
            f'<use href="#{symbol}" x="{x:.2f}%" y="{y:.2f}%">{tip}</use>'
            for (x, y), tip in zip(points.tolist(), tips, strict=True)
        )

    def _marks(self, figure: Figure, place: Place) -> str:
        drawn = "".join(self._series(series, place) for series in figure.series)
        labels = "".join(_label(label, place) for label in figure.labels)
        if sum(len(label.text) for label in figure.labels) > _MOST_LETTERS_ON_A_PHONE:
            labels = f'<g class="crowded">{labels}</g>'
        return drawn + labels

    def _legend(self, series: Sequence[Series]) -> str:
        entries = []
        for each in series:
            if each.legend:
                key = (
                    f'<path {_stroke(each.style)} d="M0 10H20"/>'
                    if each.style.is_line
                    else f'<use href="#{self._symbol(each.style)}" x="10" y="10"/>'
                )
                entries.append(f"<li><svg>{key}</svg>{escape(each.legend)}</li>")
        return f'<ul class="legend">{"".join(entries)}</ul>' if entries else ""

    def _chart(self, chart: Chart) -> str:
        def place(xy: Floats) -> Floats:
            return 100 * np.column_stack(
                [chart.x.fraction(xy[:, 0]), 1 - chart.y.fraction(xy[:, 1])]
            )

        parts = []
        for tick, text in chart.x.ticks.items():
            at = f"{100 * chart.x.fraction(tick):.2f}%"
            if chart.y.label:
                parts.append(f'<line class="grid" x1="{at}" x2="{at}" y1="0" y2="100%"/>')
            parts.append(f'<text x="{at}" y="100%" dy="16" text-anchor="middle">{text}</text>')
        beside = 'dx="-6" dy="4" text-anchor="end"' if chart.y.label else 'class="row" dy="-12"'
        for tick, text in chart.y.ticks.items():
            at = f"{100 - 100 * chart.y.fraction(tick):.2f}%"
            parts.append(f'<line class="grid" x1="0" x2="100%" y1="{at}" y2="{at}"/>')
            parts.append(f'<text y="{at}" {beside}>{escape(text)}</text>')
        parts.append('<line class="axis" x1="0" x2="100%" y1="100%" y2="100%"/>')
        indent = 10 + 7 * max(map(len, chart.y.ticks.values()), default=0) if chart.y.label else 4
        return (
            f'<div class="y-label">{escape(chart.y.label)}</div>'
            f'<div class="plot" style="margin-left:{indent}px">'
            f"{_picture(chart, ''.join(parts) + self._marks(chart, place))}</div>"
            f'<div class="x-label">{escape(chart.x.label)}</div>'
        )

    def _map(self, figure: Map) -> str:
        west, south, east, north = figure.box
        width, height = east - west, north - south

        def place(xy: Floats) -> Floats:
            return 100 * (xy - [west, north]) / [width, -height]

        outline, borders = (_path(map(place, lines)) for lines in (figure.outline, figure.borders))
        ground = f'<path fill="{LAND}" fill-rule="evenodd" d="{outline}"/>'
        key = ""
        if figure.layer is not None:
            ground, key = _image(*figure.layer, place), _colour_bar(figure.layer[1])
        ground += f'<path class="borders" d="{borders}"/><path class="outline" d="{outline}"/>'
        picture = _picture(figure, _STRETCHED.format(ground) + self._marks(figure, place))
        length, text = figure.scale_bar
        return (
            f'<div class="map" style="--aspect:{width / height:.5f}">'
            f'<div class="ground">{picture}</div><div class="scale-bar">'
            f'<i style="width:{100 * length / width:.3f}%"></i>{escape(text)}</div></div>{key}'
        )


def _picture(figure: Figure, content: str) -> str:
    return f'<svg class="picture" role="img" aria-label="{escape(figure.title)}">{content}</svg>'


def _stroke(style: Style) -> str:
    dashes = ' stroke-dasharray="5 3"' * (style.shape == "dashes")
    return f'fill="none" stroke="{style.colour}" stroke-width="{style.size}"{dashes}'


def _path(lines: Iterable[Floats]) -> str:
    return "".join(
        "M" + " ".join(f"{x:.2f},{y:.2f}" for x, y in line.tolist()) for line in lines if len(line)
    )


def _label(label: Label, place: Place) -> str:
    ((x, y),) = place(np.array([[label.x, label.y]]))
    shift = f'dx="{(7 if label.up else 11) * label.right}" dy="{4 - 15 * label.up}"'
    return (
        f'<text class="name" x="{x:.2f}%" y="{y:.2f}%" {shift} '
        f'text-anchor="{_ANCHORS[label.right]}">{escape(label.text)}</text>'
    )


def _image(cells: Cells, scale: ColourScale, place: Place) -> str:
    (left, bottom), (right, top) = place(np.reshape(cells.box, (2, 2)))
    data = base64.b64encode(_png(cells.values[::-1], scale)).decode()
    return (
        f'<image x="{left:.3f}" y="{top:.3f}" width="{right - left:.3f}" '
        f'height="{bottom - top:.3f}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{data}"/>'
    )


def _png(values: Floats, scale: ColourScale) -> bytes:
    """Encode cells with a palette whose first entry, for NaN, is transparent."""
    from PIL import Image

    indices = np.nan_to_num(1 + 254 * scale.fraction(values)).round().astype(np.uint8)
    image, encoded = Image.fromarray(indices), io.BytesIO()
    image.putpalette(b"\xff\xff\xff" + scale.palette(255).tobytes())
    image.save(encoded, "PNG", transparency=0)
    return encoded.getvalue()


def _colour_bar(scale: ColourScale) -> str:
    ticks = "".join(
        f'<span style="left:{100 * scale.fraction(tick):.1f}%">{text}</span>'
        for tick, text in scale.ticks.items()
    )
    stops = ",".join(f"#{colour}" for colour in scale.ramp)
    ends = "".join(
        f'<b class="{end}" style="background:#{colour}" title="and beyond"></b>'
        for end, colour, is_open in (
            ("below", scale.ramp[0], scale.below),
            ("above", scale.ramp[-1], scale.above),
        )
        if is_open
    )
    return (
        f'<div class="colour-bar" style="background:linear-gradient(to right,{stops})">'
        f'{ends}{ticks}</div><div class="x-label">{escape(scale.label)}</div>'
    )
