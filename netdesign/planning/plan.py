"""The results that a planner gets back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from netdesign.errors import checked_keywords
from netdesign.figures.findings import MAP_VARIABLES
from netdesign.figures.outline import region_section
from netdesign.figures.plots import plot_unsaved
from netdesign.fitting.predictions import Prediction, PriorLike
from netdesign.fitting.records.record_field import RecordField
from netdesign.maps import Mapper
from netdesign.planning.joint import JointScorer
from netdesign.planning.joint_review import JointReview
from netdesign.planning.joint_study import JointStudy
from netdesign.planning.places import Places
from netdesign.planning.rules import Rules
from netdesign.planning.scoring import Scorer
from netdesign.planning.station_review import StationReview
from netdesign.planning.study import Study
from netdesign.planning.summary import assumed_model, design_section
from netdesign.planning.versions import Catalogue

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


__all__ = ["Plan", "Score"]


class PlanSource(Protocol):
    """What a plan, and the search for it, need of the `Planner`."""

    @property
    def study(self) -> Study:
        """The network, the land and the planning values."""

    @property
    def catalogue(self) -> Catalogue:
        """The options and variables that a site may have."""

    def unmet(self, network: Places) -> dict[str, tuple[float, float]]:
        """Return the criterion and the limit of each variable that is above its limit."""

    def parts_of(self, plan: Plan) -> dict[str, Plan]:
        """Return what a plan for several variables means for each."""

    @property
    def scorer(self) -> Scorer:
        """The criterion with its targets and planning values."""

    def rules(self, **decisions: Any) -> Rules:
        """Check decisions against the network."""

    @property
    def protected(self) -> list[str]:
        """The stations that may come near the standard."""

    def use_records(self, records: RecordField) -> RecordField:
        """Take a model of the records that is already fitted."""

    def station_review(self, sites: pd.DataFrame, keep: Sequence[str] = ()) -> StationReview:
        """Return the evidence on today's stations."""

    def prediction(
        self,
        of: str | None,
        level: float | None,
        method: str,
        prior: PriorLike,
        threshold: float | None,
    ) -> Prediction:
        """Return the options of a prediction, with the planner's own where they are None."""

    def mapper(self, plan: Plan | None, resolution: str | float | None, **options: Any) -> Mapper:
        """Return the map of expected lengths and predictions."""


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
    status : {"finished", "time_limit", "interrupted", "drawn"}
        A drawn plan was made by hand in the explorer.
    evaluations : int
        Designs that the search scored.
    seconds : float

    Examples
    --------
    >>> import netdesign as nd
    >>> xy = [(x, y) for x in range(5) for y in range(4)]
    >>> stations = nd.Stations.from_arrays(xy, [x + (x * y) % 3 for x, y in xy])
    >>> field = nd.SpatialModel(fixed={"range": 2, "nugget": 0.1}).fit(stations)
    >>> planner = nd.Planner(field, candidates=[(0.5, 0.5), (6, 1.5)], targets=[(6, 2), (7, 1)])
    >>> plan = planner.optimize(add=1, optimizer="greedy", workers=1)
    >>> plan.sites.query("action == 'add'")[["x", "y"]].values.tolist()
    [[6.0, 1.5]]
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
    planner: PlanSource
    places: Places
    _tables: dict[str, pd.DataFrame] = field(repr=False)
    _keep: Sequence[str] = ()

    @cached_property
    def parts(self) -> dict[str, Plan]:
        """Of several variables, each one's own part of the plan, with its maps and its review."""
        return self.planner.parts_of(self)

    @property
    def variables(self) -> pd.DataFrame:
        """Each variable's criterion ``before`` and ``after``, and its relative ``change``."""
        scorer = self.planner.scorer
        return scorer.table(self.places) if isinstance(scorer, JointScorer) else pd.DataFrame()

    @cached_property
    def _own_review(self) -> StationReview:
        review = self.planner.station_review(self._tables["sites"], self._keep)
        return replace(review, by_hand=self.status == "drawn")

    @cached_property
    def _evidence(self) -> StationReview | JointReview:
        if not isinstance(study := self.planner.study, JointStudy):
            return self._own_review
        measured = {name: part._own_review for name, part in self.parts.items()}
        return JointReview(study, self._tables["sites"], measured)

    @property
    def review(self) -> pd.DataFrame:
        """A row for each of today's stations, as in ``review.csv``; ``why`` explains its fate."""
        return (
            self._evidence.table()
            if self.counts["add"] < len(self._tables["sites"])
            else pd.DataFrame()
        )

    @property
    def pairs(self) -> pd.DataFrame:
        """The pairs of today's stations that are close or similar, as in ``pairs.csv``."""
        return self._evidence.pairs() if len(self.planner.study.network) > 1 else pd.DataFrame()

    @property
    def series(self) -> pd.DataFrame:
        """Each closed station's record, beside what the remaining network would have given."""
        return self._evidence.series()

    @property
    def sites(self) -> pd.DataFrame:
        """A row per site, in the tables' CRS.

        ``action`` is keep, add or remove, and ``moved_from`` links the two halves of a move.
        ``benefit`` is how much worse the criterion is without the site or, for a closed one, how
        much better with it. A closed station's ``bias`` is its value as ``predicted`` from those
        that stay, less the ``observed`` one. ``option`` names the chosen version, and is empty for
        a station that stays as it is; ``measures`` and ``measured_today`` list the variables.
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

    @checked_keywords
    def map(
        self,
        resolution: str | float | None = None,
        *,
        workers: int | None = None,
        of: str | None = None,
        level: float | None = None,
        method: str = "auto",
        prior: PriorLike = "jeffreys",
        threshold: float | None = None,
    ) -> xr.Dataset:
        """Map ``length_before`` and ``length_after`` and, given data, what `Field.map` does.

        The keywords are those of `Prediction`; `of` and `level` are by default the planner's.

        Parameters
        ----------
        resolution
            The side of a map cell, such as ``"5 km"``.
        workers
            Local workers; by default one per core.
        of, level, method, prior, threshold
            What is predicted, and how; see `Prediction`.
        """
        options = self.planner.prediction(of, level, method, prior, threshold)
        return self.planner.mapper(self, resolution, **vars(options)).dataset(workers)

    @checked_keywords
    def plot(
        self,
        figure: str = "sites",
        ax: Axes | None = None,
        *,
        resolution: str | float | None = None,
        of: str | None = None,
        level: float | None = None,
        method: str = "auto",
        prior: PriorLike = "jeffreys",
        threshold: float | None = None,
    ) -> Axes:
        """Draw a figure of the report on `ax`, by default new axes, and return them.

        `figure` is "sites", "curve", "baselines", "trace", "variogram", "cross_validation" or a
        variable of `map`, which takes the other arguments.

        Parameters
        ----------
        figure
            The figure's name.
        ax
            The matplotlib axes to draw on; by default new ones.
        resolution
            The side of a map cell, such as ``"5 km"``.
        of, level, method, prior, threshold
            What is predicted, and how; see `Prediction`.
        """
        study = self.planner.study
        if figure.startswith("length_"):
            # Expected lengths have the planner's level, and need no predictor but the cheapest.
            level, method = None, "plug_in"
        if isinstance(study, JointStudy) and figure in ("sites", "curve", "baselines", "trace"):
            options = Prediction()
        else:
            options = self.planner.prediction(of, level, method, prior, threshold)
        if study.field is None:
            units = None if study.stations is None else study.stations.units
            summary = {"model": assumed_model(study), "stations": {"units": units}}
        else:
            summary = study.field.sections_for(figure, options.level)
        summary["region"] = region_section(study.region, study.frame)
        summary["design"] = design_section(self)
        maps = self.map(resolution, **vars(options)) if figure in MAP_VARIABLES else None
        return plot_unsaved(figure, ax, summary, self.sites, maps, options.level, options.threshold)

    def __repr__(self) -> str:
        changes = ", ".join(f"{action} {count}" for action, count in self.counts.items() if count)
        status = "" if self.status == "finished" else f"; {self.status}"
        values = f"{_number(self.before)} → {_number(self.after)}"
        return f"Plan({changes}; {self.criterion} {values}{status})"

    def _repr_html_(self) -> str:
        sites = self._tables["sites"]
        changed = sites[sites["action"] != "keep"].dropna(axis=1, how="all")
        return f"<p><b>{self!r}</b></p>{changed.to_html(index=False, na_rep='')}"
