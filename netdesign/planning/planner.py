"""The questions that a network planner asks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netdesign.errors import (
    DesignWarning,
    InputError,
    NumericalError,
    checked_keywords,
    require_choice,
    warn,
)
from netdesign.fitting.field import Field
from netdesign.fitting.model import SpatialModel
from netdesign.fitting.predictions import Prediction, PriorLike
from netdesign.inputs.points import PointsLike
from netdesign.inputs.region import Region
from netdesign.inputs.stations import Stations
from netdesign.inputs.surfaces import RasterSurface
from netdesign.maps import Grid, Layer, Mapper
from netdesign.models.criteria.base import Criterion, InformationCriterion
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.weak_prior import typical_spacing
from netdesign.models.spread import IntervalSpread
from netdesign.optimizers import Optimizer
from netdesign.planning import sizing, verification
from netdesign.planning.inputs import Candidates, Costs, Decisions, Targets, Zones
from netdesign.planning.layers import LengthLayer
from netdesign.planning.plan import Plan, Score
from netdesign.planning.proposals import proposed_network
from netdesign.planning.rules import Rules
from netdesign.planning.scoring import Scorer, UserFunction, as_criterion
from netdesign.planning.searching import Progress, Search, reviewed
from netdesign.planning.study import Study
from netdesign.planning.targets import resolve_targets
from netdesign.workers import open_pool

__all__ = ["Planner"]


class Planner:
    """Scores and optimises networks for a field in a region.

    Parameters
    ----------
    field : Field or SpatialModel
        A fitted field; or, to plan without data, a model with every parameter assumed or fixed.
    region : Region, optional
        By default the hull of all the points given.
    stations : Stations, optional
        Today's network, if it is not the field's.
    targets : Targets or points, optional
        By default a grid over the region.
    candidates : Candidates or points, optional
        By default anywhere in the region.
    criterion : str, Criterion or callable
        A name, an object, or a function from the sites' coordinates, shape (n, 2), to a number.
        Smaller is better.
    level, prior
        Of the expected interval length; see `IntervalLength`. ``prior="weak"`` serves small
        networks best, and acts on every criterion that uses the information.
    of : {"signal", "measurement"}
    summary : {"mean", "max"}
        How the targets are summarised; the maximum is over all that have a weight above zero.
    rounds, past_rounds : float
        Independent rounds of data that the planned network will give, and that today's has
        given. They sharpen the covariance parameters, not the map of any one round.
    robust : int or sequence of mappings, optional
        Average the criterion over this many posterior draws, or over listed parameter values.
    crs : optional
        The CRS of coordinates when there is no table to give it; by default the region's.
    """

    def __init__(
        self,
        field: Field | SpatialModel,
        region: Region | None = None,
        *,
        stations: Stations | None = None,
        targets: Targets | Region | RasterSurface | PointsLike | None = None,
        candidates: Candidates | Region | PointsLike | None = None,
        criterion: str | Criterion | UserFunction = "interval_length",
        level: float = 0.95,
        prior: PriorLike = "matching",
        of: str = "signal",
        summary: str = "mean",
        rounds: float = 1,
        past_rounds: float = 0,
        robust: int | Sequence[Mapping[str, Any]] | None = None,
        crs: Any = None,
    ) -> None:
        require_choice("summary", summary, ("mean", "max"))
        if not (0 < rounds < np.inf and 0 <= past_rounds < np.inf):
            raise InputError(
                f"rounds must be above 0 and past_rounds 0 or more; got {rounds} and {past_rounds}."
            )
        self._criterion = criterion = as_criterion(criterion, level, prior)
        self._lengths = (
            criterion if isinstance(criterion, IntervalLength) else IntervalLength(level)
        )
        self._weak = prior == "weak" or self._lengths.weak
        self._prediction = Prediction(of, self._lengths.level)
        self._summary, self._robust = summary, robust
        self._rounds, self._past_rounds = rounds, past_rounds
        self.study = Study.gather(field, region, stations, targets, candidates, crs)

    def __repr__(self) -> str:
        criterion = getattr(self._criterion, "name", "custom")
        return f"Planner({len(self.study.network):,} stations, {criterion})"

    @cached_property
    def scorer(self) -> Scorer:
        """The criterion with its targets and planning values."""
        study, prior = self.study, self._lengths.prior
        kernels = study.kernels(self._robust, prior or "jeffreys")
        if isinstance(self._criterion, InformationCriterion) and not kernels[0].estimated:
            raise InputError(
                f"The criterion '{self._criterion.name}' is about estimating the covariance, but "
                "every parameter is fixed. Move some to `assumed`, or choose another criterion."
            )
        measurement = self._prediction.of == "measurement"
        targets = resolve_targets(
            study.targets, study.area, study.trend, len(study.network), measurement
        )
        if prior is not None and not prior.jeffreys:
            prior.check(kernels[0])
            try:
                for kernel in kernels:
                    prior.independent_gradient(kernel)
            except NumericalError as error:
                raise InputError(
                    f"At the planning values, {error}. Change the design's prior or `assumed`."
                ) from None
        past = [study.past_information(kernel, self._past_rounds) for kernel in kernels]
        spread = None if study.field is None else study.field.spread
        return Scorer(
            self._criterion,
            self._lengths,
            kernels,
            past,
            targets,
            self._summary,
            self._rounds,
            typical_spacing(study.area.area, len(study.network)) if self._weak else None,
            None if spread is None else IntervalSpread(spread, self._lengths.level),
        )

    @checked_keywords
    def optimize(
        self,
        add: int | None = None,
        *,
        seed: int = 1,
        optimizer: str | Optimizer = "annealing",
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
        remove: int | str = 0,
        move: int = 0,
        keep: Sequence[str] = (),
        budget: float | None = None,
        costs: Costs | None = None,
        min_spacing: str | float = 0.0,
        zones: Zones | Sequence[Zones] = (),
    ) -> Plan:
        """Find the best network that the decisions allow.

        Parameters
        ----------
        add, remove, move, keep, budget, costs, min_spacing, zones
            What is to change, and the rules; see `Decisions`.
        seed : int
            The same seed gives the same plan, whatever the workers.
        optimizer : {"annealing", "greedy", "exchange", "exhaustive"} or Optimizer
        workers, scheduler
            Local processes, by default one per core; or a Dask scheduler's address or client.
        progress : callable, optional
            Receives the fraction done and the best value so far.
        """
        rules = self.rules(
            add=add,
            remove=remove,
            move=move,
            keep=keep,
            budget=budget,
            costs=costs,
            min_spacing=min_spacing,
            zones=zones,
        )
        found = Search(seed, optimizer, workers, scheduler, progress).run(self, rules)
        return reviewed(self, found, seed)

    def rules(self, **decisions: Any) -> Rules:
        """Check decisions against the network."""
        for name in decisions:
            require_choice("decision", name, Decisions.__dataclass_fields__)
        given = {name: value for name, value in decisions.items() if value is not None}
        return Rules(Decisions(**given), self.study)

    def score(self, proposal: Plan | PointsLike | None = None, *, additions: bool = False) -> Score:
        """Score today's network, or a proposal beside it.

        `proposal` is a `Plan`, or points: the whole network, or with `additions` only its new
        sites. An ``action`` column of add, remove and keep is followed, so ``sites.csv`` works.
        """
        today, network = self.study.network, proposed_network(self.study, proposal, additions)
        if not len(network):
            raise InputError("There are no stations to score. Give a file of proposed sites.")
        name = "today's network" if proposal is None else "the proposal"
        value = self.scorer.value(network, name)
        if not np.isfinite(value):
            warn(
                f"The sites of {name} cannot identify the trend and the covariance, so it is "
                "unusable.",
                DesignWarning,
            )
        before = value if proposal is None else self.scorer.value(today)
        kept = int(network.existing.sum())
        return Score(
            self.scorer.name, value, before, len(network), len(network) - kept, len(today) - kept
        )

    @checked_keywords
    def curve(
        self,
        *,
        add: int | Sequence[int] | None = None,
        remove: int | str | Sequence[int] = 0,
        move: int = 0,
        keep: Sequence[str] = (),
        budget: float | Sequence[float] | None = None,
        costs: Costs | None = None,
        min_spacing: str | float = 0.0,
        zones: Zones | Sequence[Zones] = (),
        seed: int = 1,
        optimizer: str | Optimizer = "annealing",
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Optimise for each of several sizes or budgets.

        Give one of `add`, `remove` and `budget` as a list, and the rest as for `optimize`.

        Returns
        -------
        pandas.DataFrame
            That column, with ``sites``, ``cost`` and the criterion's ``value``. Entries that the
            constraints rule out are left out, with a warning.
        """
        sizes = {"add": add, "remove": remove, "budget": budget}
        rules = {
            "move": move,
            "keep": keep,
            "costs": costs,
            "min_spacing": min_spacing,
            "zones": zones,
        }
        return sizing.curve(
            self, sizes | rules, Search(seed, optimizer, workers, scheduler, progress)
        )

    @checked_keywords
    def smallest(
        self,
        required: float,
        *,
        most: int = 200,
        move: int = 0,
        keep: Sequence[str] = (),
        costs: Costs | None = None,
        min_spacing: str | float = 0.0,
        zones: Zones | Sequence[Zones] = (),
        seed: int = 1,
        optimizer: str | Optimizer = "annealing",
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> Plan:
        """Find the smallest network whose criterion is at most `required`.

        If today's network meets it, as many stations close as can; if not, as few sites are added
        as will do, up to `most`. The count is found by bisection, with a search at each step.
        The other keywords are those of `optimize`.
        """
        rules = {
            "move": move,
            "keep": keep,
            "costs": costs,
            "min_spacing": min_spacing,
            "zones": zones,
        }
        how = Search(seed, optimizer, workers, scheduler, progress)
        return sizing.smallest(self, required, most, rules, how)

    def verify(
        self,
        proposal: Plan | PointsLike | None = None,
        *,
        additions: bool = False,
        replicates: int = 200,
        method: str = "auto",
        prior: PriorLike = "jeffreys",
        seed: int = 1,
        workers: int | None = None,
        scheduler: Any = None,
        progress: Callable[[float], object] | None = None,
    ) -> pd.DataFrame:
        """Simulate fields on a network (as for `score`), refit each, and score the intervals.

        Returns
        -------
        pandas.DataFrame
            For ``plug_in`` and ``bayesian`` intervals: ``length``, ``coverage`` and
            ``interval_score`` on the model's scale, each with its Monte Carlo ``_error``, and the
            expansions' ``formula_length`` and ``formula_coverage_bias``.
        """
        network = proposed_network(self.study, proposal, additions)
        options = replace(self._prediction, method=method, prior=prior)
        with open_pool(workers, scheduler) as pool:
            return verification.verify(
                self.scorer,
                network,
                options,
                self.study.model.estimator,
                replicates,
                seed,
                pool,
                progress,
            )

    def prediction(
        self,
        of: str | None = None,
        level: float | None = None,
        method: str = "auto",
        prior: PriorLike = "jeffreys",
        threshold: float | None = None,
    ) -> Prediction:
        """Return the options of a prediction; `of` and `level` are by default the planner's."""
        own = self._prediction
        return Prediction(
            own.of if of is None else of,
            own.level if level is None else level,
            method,
            prior,
            threshold,
        )

    def mapper(
        self, plan: Plan | None = None, resolution: str | float | None = None, **options: Any
    ) -> Mapper:
        """Return the map of expected lengths before and after `plan`, and of any predictions."""
        study, layers = self.study, list[Layer]()
        grid = Grid.over(study.region, study.frame, resolution)
        prediction = self.prediction(**options)
        if study.field is not None:
            layers.append(study.field.layer(prediction, study.trend))
        networks = {"length_before": study.network} | (
            {} if plan is None else {"length_after": plan.places}
        )
        designs = {
            name: each for name, places in networks.items() if (each := self.scorer.designs(places))
        }
        if designs:
            measurement = self._prediction.of == "measurement"
            layers.append(
                LengthLayer(study.trend, self._lengths, designs, measurement, study.model_units)
            )
        if not layers:
            warn("With no data and no usable network there is nothing to map.", DesignWarning)
        return Mapper(grid, layers)
