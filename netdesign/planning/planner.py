"""The questions that a network planner asks."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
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
    silenced_warnings,
    warn,
)
from netdesign.fitting.field import Field
from netdesign.fitting.model import SpatialModel
from netdesign.fitting.predictions import Prediction, PriorLike
from netdesign.fitting.records.record_field import RecordField, has_records
from netdesign.fitting.records.screening import MOST_CHANCE, Standard
from netdesign.fitting.records.table import STEPS
from netdesign.inputs.points import Points, PointsLike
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
from netdesign.planning.backtest import backtest
from netdesign.planning.inputs import Candidates, Costs, Decisions, Targets, Zones
from netdesign.planning.layers import LengthLayer
from netdesign.planning.plan import Plan, Score
from netdesign.planning.proposals import proposed_network
from netdesign.planning.record_scoring import RecordScorer
from netdesign.planning.rules import Rules
from netdesign.planning.scoring import Scorer, UserFunction, as_criterion
from netdesign.planning.searching import Progress, Search, reviewed
from netdesign.planning.station_review import StationReview
from netdesign.planning.study import Study
from netdesign.planning.targets import resolve_targets
from netdesign.workers import open_pool

__all__ = ["Planner"]

# Larger networks get evidence from a model of their records only if it is their basis.
_MOST_REVIEWED = 500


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
    basis : {"means", "records"}
        Plan for the map of the stations' means or, with the covariance that their records show,
        for the value in one period; see `RecordField`.
    record_share : float
        With records, the share of the criterion that lies on today's stations' own records.
    step : str
        The length of a period of the records; see `RecordField.fit`.
    standard, statistic : float, str
        Protect each station whose yearly statistic ("mean", "max", "p98", "4th highest") has over
        a 10% chance of exceeding 80% of the standard. It is a screening, not a legal finding.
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
        basis: str = "means",
        record_share: float = 0.5,
        step: str = "auto",
        standard: float | None = None,
        statistic: str = "mean",
    ) -> None:
        require_choice("basis", basis, ("means", "records"))
        require_choice("length of a period", step, ("auto", *STEPS))
        if not 0 <= record_share <= 1:
            raise InputError(f"record_share must lie between 0 and 1, not {record_share}.")
        if basis == "means" and record_share != 0.5:
            raise InputError("record_share needs basis = 'records'.")
        if standard is None and statistic != "mean":
            raise InputError(f"The statistic '{statistic}' needs a `standard` to compare it with.")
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
        self._basis, self._record_share, self._step = basis, record_share, step
        self._standard = None if standard is None else Standard(standard, statistic)
        self.study = Study.gather(field, region, stations, targets, candidates, crs)
        if self.study.field is None and (basis == "records" or standard is not None):
            asked = "basis = 'records'" if basis == "records" else "`standard`"
            raise InputError(f"{asked} needs measured values. Name the stations' `value` column.")

    def __repr__(self) -> str:
        criterion = getattr(self._criterion, "name", "custom")
        return f"Planner({len(self.study.network):,} stations, {criterion})"

    @cached_property
    def scorer(self) -> Scorer:
        """The criterion with its targets and planning values."""
        study, means = self.study, self._scorer_of_means()
        if self._basis == "means":
            return means
        assert self.records is not None
        self.records.warn_if_short()
        new_error = None if study.candidates.error_sd is None else study.new_error_variance
        return RecordScorer.beside(
            means, self.records, study.network, self._record_share, new_error
        )

    @cached_property
    def records(self) -> RecordField | None:
        """The model of the records. Unless it is the basis, None where it cannot be had cheaply."""
        field = self.study.field
        if field is not None and self._basis == "records":
            return RecordField.fit(field, step=self._step)
        if (
            field is not None
            and has_records(field.network)
            and len(field.network) <= _MOST_REVIEWED
        ):
            with suppress(InputError, NumericalError), silenced_warnings():
                return RecordField.fit(field, step=self._step)
        return None

    def use_records(self, records: RecordField) -> RecordField:
        """Take a model of the field's records that is already fitted, and return it."""
        self.records = records
        return records

    @cached_property
    def _screening(self) -> pd.DataFrame | None:
        field, standard = self.study.field, self._standard
        return None if standard is None or field is None else standard.screen(field)

    @property
    def protected(self) -> list[str]:
        """The stations of today's network that may come near the standard."""
        if (screened := self._screening) is None:
            return []
        near = screened.index[screened["chance"] > MOST_CHANCE]
        return near[near.isin(self.study.network.ids)].tolist()

    def station_review(self, sites: pd.DataFrame, keep: Sequence[str] = ()) -> StationReview:
        """Return the evidence on today's stations, for a plan's table of sites."""
        standard = self._standard, self._screening
        return StationReview(
            self.study, sites, self.records, *standard, list(keep), self._lengths.level
        )

    def _scorer_of_means(self) -> Scorer:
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
        return Rules(Decisions(**given), self.study, self.protected)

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
        if self._basis == "records":
            raise InputError(
                "`verify` simulates the stations' means, but the basis is 'records'. Use "
                "`backtest`, which measures the plan on them, or basis = 'means'."
            )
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

    @checked_keywords
    def backtest(
        self,
        add: int | None = None,
        *,
        remove: int | str = 0,
        move: int = 0,
        keep: Sequence[str] = (),
        min_spacing: str | float = 0.0,
        zones: Zones | Sequence[Zones] = (),
        splits: int = 10,
        seed: int = 1,
        optimizer: str | Optimizer = "annealing",
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Measure this way of planning, beside simple rules, on data that it never saw.

        With records, stations are closed on the first half of the periods and judged on the
        second: as many as `remove` and `move` say, or else a third. With one survey, 30% of the
        stations are held out in each of `splits` random splits. The other keywords are those of
        `optimize`; counts are cut to what the stations allow.

        Returns
        -------
        pandas.DataFrame
            By rule ("plan", "correlation", "space_filling", "random"): ``rmse``,
            ``interval_score``, ``coverage`` and ``rmse_over_plan``, in the data's units, each with
            its standard ``_error``; and ``transformed_rmse`` likewise, on the model's scale.
            Its ``attrs`` say how the test was made.
        """
        if (field := self.study.field) is None:
            raise InputError(
                "A back-test needs measured values. Name the stations' `value` column."
            )
        closing = 0 if remove == "any" else remove
        decisions = Decisions(add, closing, move, keep, min_spacing=min_spacing, zones=zones)
        Rules(decisions, self.study)
        records = self.records
        if records is None and has_records(field.network):
            with suppress(InputError):  # Too few readings for it; stations are then held out.
                records = RecordField.fit(field, step=self._step)
        how = Search(seed, optimizer, workers, scheduler, progress)
        return backtest(
            field, records, self._for_field, decisions, how, self._lengths.level, splits
        )

    def _for_field(self, field: Field, candidates: Points | None) -> Planner:
        """Return a planner with these settings, the same region and targets, and other stations."""
        study, other = self.study, copy.copy(self)
        for cached in ("scorer", "records", "_screening"):
            vars(other).pop(cached, None)
        if not has_records(field.network):
            other._basis = "means"
            other._standard = (
                self._standard if self._standard and self._standard.statistic == "mean" else None
            )
        # Stations just outside the region are candidates all the same.
        region = study.region if candidates is None else None
        targets = study.targets
        if region is None and targets.source is None:
            targets = replace(targets, source=self.scorer.targets.xy)
        other.study = Study.gather(field, region, None, targets, candidates)
        return other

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
        lengths = {
            name: each
            for name, places in networks.items()
            if (each := self.scorer.length_function(places))
        }
        if lengths:
            measurement = self._prediction.of == "measurement"
            layers.append(
                LengthLayer(
                    study.trend, self._lengths.level, lengths, measurement, study.model_units
                )
            )
        if not layers:
            warn("With no data and no usable network there is nothing to map.", DesignWarning)
        return Mapper(grid, layers)
