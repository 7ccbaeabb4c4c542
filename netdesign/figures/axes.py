"""Drawing figures on matplotlib axes. No text is ever read as mathtext."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from netdesign.figures.colours import ColourScale
from netdesign.figures.elements import GREY, INK, LAND, WHITE, Cells, Chart, Figure, Map, Series

_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_MARKERS = {"circle": "o", "triangle": "^", "cross": "X"}
_POINTS_PER_PIXEL = 0.75
_LABEL_POINTS_PER_INCH = 1.6


class _MapLabel(Annotation):
    """A label that shrinks with a small map, as its place was chosen for a larger one."""

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        side = max(self.axes.bbox.size) / self.axes.figure.dpi
        self.set_fontsize(np.clip(_LABEL_POINTS_PER_INCH * side, 5, 8.3))
        super().draw(renderer)


def draw(figure: Figure, ax: Axes | None = None) -> Axes:
    """Draw on `ax`, or on the axes of a new pyplot figure, and return them."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    for series in figure.series:
        _series(ax, series)
    for label in figure.labels:
        text = (_MapLabel if isinstance(figure, Map) else Annotation)(
            label.text,
            (label.x, label.y),
            (6 * label.right, 5 * label.up),
            textcoords="offset points",
            ha=("right", "center", "left")[label.right + 1],
            va=("top", "center", "bottom")[label.up + 1],
            fontsize="small",
            path_effects=[withStroke(linewidth=2, foreground=WHITE)],
            zorder=4,
            **_AS_TYPED,
        )
        ax.add_artist(text).set_clip_on(False)
    ax.set_title(figure.title, **_AS_TYPED)
    if isinstance(figure, Chart):
        _chart(ax, figure)
    else:
        _map(ax, figure)
    return ax


def _series(ax: Axes, series: Series) -> None:
    style, size = series.style, _POINTS_PER_PIXEL * series.style.size
    look: dict[str, Any] = (
        {"color": style.colour, "lw": size, "ls": "--" if style.shape == "dashes" else "-"}
        if style.is_line
        else {"ls": "", "marker": _MARKERS[style.shape], "ms": size, "mew": 0.6}
        | {"mfc": style.colour, "mec": style.edge}
    )
    # The large marks, of sites that change, lie above the labels.
    ax.plot(*series.xy.T, label=series.legend or None, zorder=3 if style.size < 8 else 5, **look)


def _chart(ax: Axes, chart: Chart) -> None:
    for name, axis, drawn in (("x", chart.x, ax.xaxis), ("y", chart.y, ax.yaxis)):
        if axis.log:
            ax.set(**{f"{name}scale": "log"})
        drawn.set_ticks(list(axis.ticks), list(axis.ticks.values()), **_AS_TYPED)
        drawn.set_label_text(axis.label, **_AS_TYPED)
        ax.set(**{f"{name}lim": (axis.low, axis.high)})
    ax.minorticks_off()
    ax.grid(color="0.92")
    if any(series.legend for series in chart.series):
        ax.legend(frameon=False, fontsize="small")


def _map(ax: Axes, figure: Map) -> None:
    west, south, east, north = figure.box
    if figure.layer is None:
        land = Path.make_compound_path(*(Path(ring, closed=True) for ring in figure.outline))
        ax.add_patch(PathPatch(land, facecolor=LAND, linewidth=0))
    else:
        _cells(ax, *figure.layer)
    ax.add_collection(LineCollection(figure.borders, colors=GREY, linewidths=0.4))
    ax.add_collection(LineCollection(figure.outline, colors=INK, linewidths=0.6))
    length, text = figure.scale_bar
    # The bar gets a strip of its own, where it cannot hide a site.
    strip = 0.05 * max(east - west, north - south)
    left, level = west + strip / 2, south - strip / 2
    ax.plot([left, left + length], [level, level], color=INK, lw=2, solid_capstyle="butt")
    ax.text(left + length, level, f"  {text}", va="center", fontsize="small", **_AS_TYPED)
    ax.set(xlim=(west, east), ylim=(south - strip, north), aspect="equal", facecolor=WHITE)
    ax.set_axis_off()
    if figure.series:
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
        ax.legend(frameon=False, fontsize="small", handletextpad=0.2, columnspacing=1, **below)


def _cells(ax: Axes, cells: Cells, scale: ColourScale) -> None:
    west, south, east, north = cells.box
    image = ax.imshow(
        np.maximum(cells.values, scale.low) if scale.log else cells.values,
        ListedColormap(scale.palette(255) / 255),
        (LogNorm if scale.log else Normalize)(scale.low, scale.high),
        origin="lower",
        extent=(west, east, south, north),
        interpolation="nearest",
    )
    extend = ("neither", "min", "max", "both")[scale.below + 2 * scale.above]
    bar = ax.figure.colorbar(image, ax=ax, extend=extend, shrink=0.75)
    bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()), **_AS_TYPED)
    bar.minorticks_off()
    bar.set_label(scale.label, **_AS_TYPED)
