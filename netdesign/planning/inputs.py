"""What a planner tells the search: targets, candidates, zones, costs and decisions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from netdesign.errors import InputError
from netdesign.inputs.region import Region
from netdesign.limits import check_limit

__all__ = ["Candidates", "Costs", "Decisions", "Targets", "Zones"]


def as_sequence(given: Any) -> list[Any]:
    """Return the items of a collection, or one item that was given bare."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf


def _require_count(what: str, value: Any, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of {least} or more, not {value!r}.")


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
    emphasis : surface or sequence of them
        Their values multiply the weights: `Field.near_threshold`, an `Occurrence` or a raster.
    """

    source: Any = None
    weight: Any = None
    blocks: bool = False
    count: int | None = None
    emphasis: Any = ()

    def __post_init__(self) -> None:
        if self.count is not None:
            _require_count("The count of targets", self.count, least=1)
            check_limit("targets", self.count, "The count of targets")
        if not all(hasattr(surface, "at") for surface in as_sequence(self.emphasis)):
            raise InputError(
                "The targets' emphasis takes surfaces, such as field.near_threshold(70) or a "
                "RasterSurface. Give numbers as `weight`."
            )


@dataclass(frozen=True)
class Candidates:
    """Where a new site may go.

    Parameters
    ----------
    source : Points, Region, file, DataFrame or array, optional
        Points are the only places allowed. A Region allows any place in it, close pairs included,
        and by default that is the planner's region.
    cost : str, float or surface, optional
        What it costs to put a station there, new or moved: a column, one number, or a raster.
    exclude : Region or sequence of them
        Areas that are mapped, but where no site may go.
    error_sd : float, optional
        The known measurement error of a new site, in the data's units; by default the median of
        today's stations.
    """

    source: Any = None
    cost: Any = None
    exclude: Region | Sequence[Region] = ()
    error_sd: float | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(area, Region) for area in as_sequence(self.exclude)):
            raise InputError("`exclude` takes Regions. Read a file with Region.read.")
        if self.error_sd is not None and not _is_amount(self.error_sd):
            raise InputError(f"error_sd must be a number of 0 or more, not {self.error_sd!r}.")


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

    def __post_init__(self) -> None:
        if not isinstance(self.region, Region):
            raise InputError("Zones take a Region. Read a file with Region.read.")
        for name, bound in (("least", self.least), ("most", self.most or 0)):
            for count in bound.values() if isinstance(bound, Mapping) else [bound]:
                _require_count(f"The zones' '{name}'", count)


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
            if not (name == "running" and isinstance(cost, str)) and not _is_amount(cost):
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
            _require_count(f"'{name}'", count)
        if self.budget is not None and not _is_amount(self.budget):
            raise InputError(f"The budget must be a number of 0 or more, not {self.budget!r}.")
        if not isinstance(self.costs, Costs):
            raise InputError(f"Give costs as Costs(add=..., running=...), not {self.costs!r}.")
        if not all(isinstance(zones, Zones) for zones in as_sequence(self.zones)):
            raise InputError("Give zones as Zones(region, name=..., least=..., most=...).")
        if self.remove == "any" and self.budget is None:
            raise InputError(
                "remove = 'any' lets a budget decide. Give a budget, or a number to close."
            )

    @property
    def opens_sites(self) -> bool:
        """Whether the plan may hold a site that today's network does not."""
        return bool(self.add or self.move or (self.add is None and self.budget is not None))
