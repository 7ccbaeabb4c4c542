"""What a planner tells the search: targets, candidates, zones, costs and decisions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from netdesign.errors import InputError
from netdesign.region import Region

__all__ = ["Candidates", "Costs", "Decisions", "Targets", "Zones"]


@dataclass(frozen=True)
class Targets:
    """Where predictions matter, and how much.

    Parameters
    ----------
    source : Points, Region, RasterSurface, file, DataFrame or array, optional
        Points are targets as they are. The polygons of a Region are covered with points, which
        share each polygon's weight. The cells of a raster are weighted by their values. By
        default, a grid over the region.
    weight : str or array_like, optional
        A column of `source`, such as population, or one weight per point.
    blocks : bool
        Each polygon's average is one target.
    count : int, optional
        About how many points a grid, polygons or a raster give. The default grid has 1,000, or
        four per station up to 5,000.
    emphasis : sequence of surfaces
        Their values multiply the weights: `Field.near_threshold`, an `Occurrence` or a raster.
    """

    source: Any = None
    weight: Any = None
    blocks: bool = False
    count: int | None = None
    emphasis: Sequence[Any] = ()


@dataclass(frozen=True)
class Candidates:
    """Where a new site may go.

    Parameters
    ----------
    source : Points, file, DataFrame or array, optional
        By default anywhere in the region, close pairs included.
    cost : str, float or surface, optional
        What it costs to put a station there, new or moved: a column, one number, or a raster.
    exclude : sequence of Region
        Areas that are mapped, but where no site may go.
    error_sd : float, optional
        The known measurement error of a new site, in the data's units; by default the median of
        today's stations.
    """

    source: Any = None
    cost: Any = None
    exclude: Sequence[Region] = ()
    error_sd: float | None = None


@dataclass(frozen=True)
class Zones:
    """Bounds on the number of sites, old and new, in each polygon of a region.

    Parameters
    ----------
    region : Region
    name : str, optional
        The column that names the zones; features with one name are one zone.
    least, most : int or mapping, optional
        One number for every zone, or numbers by name.
    """

    region: Region
    name: str | None = None
    least: int | Mapping[str, int] = 0
    most: int | Mapping[str, int] | None = None


@dataclass(frozen=True)
class Costs:
    """What a plan costs besides its candidates' own costs, all in one currency.

    Parameters
    ----------
    add, move, remove : float
        Per station that is added, moved or closed.
    running : float or str
        Per site of the planned network, over the budget's period, so that closing one frees
        money. A column of the stations gives each its own; new sites then cost their median.
    """

    add: float = 0.0
    move: float = 0.0
    remove: float = 0.0
    running: float | str = 0.0

    def __post_init__(self) -> None:
        for name, cost in vars(self).items():
            if not (name == "running" and isinstance(cost, str)) and not (
                isinstance(cost, Real) and cost >= 0
            ):
                raise InputError(f"The '{name}' cost must be a number of 0 or more, not {cost!r}.")


@dataclass(frozen=True)
class Decisions:
    """What is to change, and the rules; `Planner.optimize` takes these as keywords.

    Parameters
    ----------
    add, remove, move : int
        Exactly how many stations to add, close and move. With a `budget`, leaving `add` out
        lets the money decide, and so does ``remove="any"``.
    keep : sequence of str
        Ids of stations that are never closed or moved.
    budget : float, optional
        The most that the plan may cost.
    costs : Costs
    min_spacing : str or float
        The least distance from a new site to any other site of the planned network.
    zones : Zones or sequence of them
    """

    add: int | None = None
    remove: int | str = 0
    move: int = 0
    keep: Sequence[str] = ()
    budget: float | None = None
    costs: Costs = field(default_factory=Costs)
    min_spacing: str | float = 0.0
    zones: Zones | Sequence[Zones] = ()

    def __post_init__(self) -> None:
        counts = {
            "add": self.add or 0,
            "remove": 0 if self.remove == "any" else self.remove,
            "move": self.move,
        }
        for name, count in counts.items():
            if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
                raise InputError(f"'{name}' must be a whole number of 0 or more, not {count!r}.")
        if self.remove == "any" and self.budget is None:
            raise InputError(
                "remove = 'any' lets a budget decide. Give a budget, or a number to close."
            )

    @property
    def opens_sites(self) -> bool:
        """Whether the plan may hold a site that today's network does not."""
        return bool(self.add or self.move or (self.add is None and self.budget is not None))
