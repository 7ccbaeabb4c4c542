"""The results that a planner gets back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netdesign.planning.places import Places

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from netdesign.planning.planner import Planner

__all__ = ["Plan", "Score"]


def _number(value: float) -> str:
    return f"{value:.5g}" if np.isfinite(value) else "unusable"


@dataclass(frozen=True, repr=False)
class Score:
    """A network's criterion beside today's. Smaller is better, and inf means unusable.

    Attributes
    ----------
    criterion : str
    value, before : float
        For the network that was scored, and for today's.
    sites, added, removed : int
        Its size, and how it differs from today's.
    """

    criterion: str
    value: float
    before: float
    sites: int
    added: int
    removed: int

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        today = f"; today {_number(self.before)}" if self.added or self.removed else ""
        return f"Score({self.criterion} {_number(self.value)} with {self.sites:,} sites{today})"


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An optimised network.

    Attributes
    ----------
    criterion : str
    before, after : float
        The criterion today and under the plan; inf means unusable, as no network is.
    length_before, length_after : float
        The expected interval length on the model's scale, whatever the criterion.
    cost : float
    status : {"finished", "time_limit", "interrupted"}
    evaluations : int
        Designs that the search scored.
    seconds : float
    """

    criterion: str
    before: float
    after: float
    length_before: float
    length_after: float
    cost: float
    status: str
    evaluations: int
    seconds: float
    seed: int
    planner: Planner
    places: Places
    _tables: dict[str, pd.DataFrame] = field(repr=False)

    @property
    def sites(self) -> pd.DataFrame:
        """A row per site, in the tables' CRS.

        ``action`` is keep, add or remove, and ``moved_from`` links the two halves of a move.
        ``benefit`` is how much worse the criterion is without the site or, for a closed one, how
        much better with it. A closed station's ``bias`` is its value as ``predicted`` from those
        that stay, less the ``observed`` one.
        """
        return self._tables["sites"].copy()

    @property
    def backups(self) -> pd.DataFrame:
        """Ranked stand-ins for each new ``site``, with the ``loss`` in the criterion."""
        return self._tables["backups"].copy()

    @property
    def baselines(self) -> pd.DataFrame:
        """The criterion of simple plans under the same constraints: ``value`` is their median."""
        return self._tables["baselines"].copy()

    @property
    def curve(self) -> pd.DataFrame:
        """The criterion by number of ``sites`` and ``cost``, as the plan is carried out."""
        return self._tables["curve"].copy()

    @property
    def trace(self) -> pd.DataFrame:
        """Each ``chain``'s ``current`` and ``best`` value by ``evaluations``."""
        return self._tables["trace"].copy()

    @property
    def counts(self) -> dict[str, int]:
        """How many stations are added, closed, moved and kept."""
        sites = self._tables["sites"]
        moved, actions = int(sites["moved_from"].notna().sum()), sites["action"].tolist()
        added, closed = actions.count("add") - moved, actions.count("remove") - moved
        return {"add": added, "remove": closed, "move": moved, "keep": actions.count("keep")}

    def map(
        self, resolution: str | float | None = None, *, workers: int | None = None, **options: Any
    ) -> xr.Dataset:
        """Map ``length_before`` and ``length_after`` and, given data, what `Field.map` does."""
        return self.planner.mapper(self, resolution, **options).dataset(workers)

    def plot(
        self,
        figure: str = "sites",
        ax: Axes | None = None,
        *,
        resolution: str | float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw a figure of the report on `ax`, by default new axes, and return them.

        `figure` is "sites", "curve", "baselines", "trace", "variogram", "cross_validation" or a
        variable of `map`, which takes the other arguments.
        """
        from netdesign.report.plots import plot_plan

        return plot_plan(self, figure, ax, resolution, options)

    def __repr__(self) -> str:
        changes = ", ".join(f"{action} {count}" for action, count in self.counts.items() if count)
        status = "" if self.status == "finished" else f"; {self.status}"
        values = f"{_number(self.before)} → {_number(self.after)}"
        return f"Plan({changes}; {self.criterion} {values}{status})"

    def _repr_html_(self) -> str:
        sites = self._tables["sites"]
        changed = sites[sites["action"] != "keep"].dropna(axis=1, how="all")
        return f"<p><b>{self!r}</b></p>{changed.to_html(index=False, na_rep='')}"
