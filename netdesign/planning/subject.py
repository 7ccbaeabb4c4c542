"""One variable in its study: its criterion, its records and its maps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netdesign.errors import (
    DesignWarning,
    InputError,
    NumericalError,
    require_choice,
    silenced_warnings,
    warn,
)
from netdesign.fitting.field import Field
from netdesign.fitting.predictions import Prediction, PriorLike
from netdesign.fitting.records.intervals import SamplingErrors, interval_days
from netdesign.fitting.records.record_field import RecordField, has_records, records_of
from netdesign.fitting.records.screening import MOST_CHANCE, Standard, highest_station
from netdesign.fitting.records.table import STEPS
from netdesign.inputs.points import Points
from netdesign.maps import Grid, Layer, Mapper
from netdesign.models.criteria.approximation import Approximation
from netdesign.models.criteria.base import Criterion, InformationCriterion
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.weak_prior import typical_spacing
from netdesign.models.spread import IntervalSpread
from netdesign.planning.equipment import Equipment
from netdesign.planning.idle_stations import silent_stations
from netdesign.planning.inputs import (
    Option,
    Variable,
    as_sequence,
)
from netdesign.planning.layers import LengthLayer
from netdesign.planning.places import Places
from netdesign.planning.record_scoring import RecordScorer
from netdesign.planning.scoring import Scorer, UserFunction, as_criterion
from netdesign.planning.station_review import StationReview
from netdesign.planning.study import Study
from netdesign.planning.targets import resolve_targets
from netdesign.planning.versions import Catalogue
from netdesign.text import counted

# Larger networks get evidence from a model of their records only if it is their basis.
_MOST_REVIEWED = 500


@dataclass(frozen=True)
class Aims:
    """The settings of a `Planner` that say what makes a network good."""

    given: str | Criterion | UserFunction
    level: float
    prior: PriorLike
    of: str
    summary: str
    rounds: float
    past_rounds: float
    robust: int | Sequence[Mapping[str, Any]] | None
    basis: str
    record_share: float
    step: str
    limit: float | None
    statistic: str
    options: Sequence[Option]
    keep_highest: bool | None

    def __post_init__(self) -> None:
        require_choice("basis", self.basis, ("means", "records"))
        require_choice("length of a period", self.step, ("auto", *STEPS))
        if not 0 <= self.record_share <= 1:
            raise InputError(f"record_share must lie between 0 and 1, not {self.record_share}.")
        if self.basis == "means" and self.record_share != 0.5:
            raise InputError("record_share needs basis = 'records'.")
        if self.limit is None and self.statistic != "mean":
            raise InputError(
                f"The statistic '{self.statistic}' needs a `standard` to compare it with."
            )
        require_choice("summary", self.summary, ("mean", "max"))
        if not (0 < self.rounds < np.inf and 0 <= self.past_rounds < np.inf):
            raise InputError(
                f"rounds must be above 0 and past_rounds 0 or more; got {self.rounds} and "
                f"{self.past_rounds}."
            )
        self.prediction, self.standard  # noqa: B018 - building them checks them
        blind = not isinstance(self.criterion, Criterion) or self.criterion.name == "space_filling"
        if blind and any(each.error_sd or each.every for each in Catalogue(self.options).options):
            raise InputError(
                "This criterion sees only where sites stand, so it cannot weigh the errors of "
                "`options`. Choose another criterion, or leave them out."
            )

    @cached_property
    def criterion(self) -> Criterion | UserFunction:
        """What is minimised."""
        return as_criterion(self.given, self.level, self.prior)

    @cached_property
    def lengths(self) -> IntervalLength:
        """The expected interval length, which every plan reports."""
        own = self.criterion
        return own if isinstance(own, IntervalLength) else IntervalLength(self.level)

    @property
    def weak(self) -> bool:
        """Whether the weak prior adds to the information."""
        return self.prior == "weak" or self.lengths.weak

    @cached_property
    def prediction(self) -> Prediction:
        """What the intervals are of, and their level."""
        return Prediction(self.of, self.lengths.level)

    @cached_property
    def standard(self) -> Standard | None:
        """What protects stations."""
        return None if self.limit is None else Standard(self.limit, self.statistic)

    def of_variable(self, variable: Variable) -> Aims:
        """Return these aims with those that the variable sets for itself."""
        own: dict[str, Any] = {key: getattr(variable, key) for key in ("level", "of", "statistic")}
        own["limit"] = variable.standard
        if variable.level is not None and isinstance(self.given, IntervalLength):
            raise InputError(
                f"The level of '{variable.name}' clashes with that of the IntervalLength object. "
                "Give the criterion by name."
            )
        return replace(self, **{key: value for key, value in own.items() if value is not None})


class Subject:
    """What a planner knows of one variable; `variable` is None if it was given as a bare field."""

    def __init__(self, study: Study, aims: Aims, variable: Variable | None = None) -> None:
        self.study, self.aims, self.variable = study, aims, variable
        if study.field is None and aims.keep_highest:
            raise InputError(
                "keep_highest needs measured values. Name the stations' `value` column."
            )
        if study.field is None and (aims.basis == "records" or aims.standard is not None):
            asked = "basis = 'records'" if aims.basis == "records" else "`standard`"
            raise InputError(f"{asked} needs measured values. Name the stations' `value` column.")

    @property
    def catalogue(self) -> Catalogue:
        """What there is to choose at a site."""
        own = {} if self.variable is None else {self.variable.name: self.variable.cost}
        return Catalogue(self.aims.options, own)

    @cached_property
    def sampling(self) -> SamplingErrors:
        """The errors of sampling at any interval."""
        field = self.study.field
        if field is None or not has_records(field.network):
            raise InputError(
                "The error of a sampling interval comes from the stations' records. Name their "
                "`time` and `value` columns, or give the option an `error_sd` in place of `every`."
            )
        stations, records = records_of(field)
        return SamplingErrors.fit(records, stations.ids)

    def intervals(self, every: Sequence[str | float] = ()) -> pd.DataFrame:
        """Return the table of `Planner.intervals`."""
        offered = [each.every for each in self.aims.options if each.every is not None]
        today = round(float(np.median(self.sampling.today)))
        if offered and all(abs(interval_days(each) / today - 1) > 0.1 for each in offered):
            offered.append(counted(today, "day"))
        table = self.sampling.table(as_sequence(every) or offered)
        return table[table["id"].isin(self.study.network.ids)].reset_index(drop=True)

    @cached_property
    def limits(self) -> dict[str, float]:
        """The most that the variable's criterion may be, if it has a limit."""
        variable = self.variable
        if variable is None or (variable.worse is None and variable.required is None):
            return {}
        return {variable.name: variable.limit(self.scorer.score(self.study.network))}

    def unmet(self, network: Places) -> dict[str, tuple[float, float]]:
        """Return the criterion and the limit of each variable that the network leaves above it."""
        values = {name: (self.scorer.score(network), most) for name, most in self.limits.items()}
        return {name: pair for name, pair in values.items() if pair[0] > pair[1]}

    @cached_property
    def scorer(self) -> Scorer:
        """The criterion with its targets and planning values."""
        study, means = self.study, self._scorer_of_means()
        if self.aims.basis == "means":
            return means
        assert self.records is not None
        self.records.warn_if_short()
        new_error = None if study.candidates.error_sd is None else study.new_error_variance
        return RecordScorer.beside(
            means, self.records, study.network, self.aims.record_share, new_error
        )

    @cached_property
    def records(self) -> RecordField | None:
        """The model of the records. Unless it is the basis, None where it cannot be had cheaply."""
        field = self.study.field
        if field is not None and self.aims.basis == "records":
            return RecordField.fit(field, step=self.aims.step)
        if (
            field is not None
            and has_records(field.network)
            and len(field.network) <= _MOST_REVIEWED
        ):
            with suppress(InputError, NumericalError), silenced_warnings():
                return RecordField.fit(field, step=self.aims.step)
        return None

    @cached_property
    def _screening(self) -> pd.DataFrame | None:
        field, standard = self.study.field, self.aims.standard
        return None if standard is None or field is None else standard.screen(field)

    @cached_property
    def highest(self) -> str | None:
        """The station of today's network that stays because it reads highest, if one does."""
        field, asked = self.study.field, self.aims.keep_highest
        if field is None or not (self.aims.basis == "records" if asked is None else asked):
            return None
        silent = field.network.ids[silent_stations(field.network)]
        reporting = set(self.study.network.ids) - set(silent)
        return highest_station(field, reporting, only_if_apart=asked is None)

    @property
    def protected(self) -> list[str]:
        """The stations of today's network that may come near the standard, and the highest."""
        near = [] if self.highest is None else [self.highest]
        if (screened := self._screening) is not None:
            near += screened.index[screened["chance"] > MOST_CHANCE].tolist()
        return [name for name in self.study.network.ids if name in near]

    def station_review(self, sites: pd.DataFrame, keep: Sequence[str] = ()) -> StationReview:
        """Return the evidence on today's stations, for a plan's table of sites."""
        standard = self.aims.standard, self._screening
        return StationReview(
            self.study,
            sites,
            self.records,
            *standard,
            list(keep),
            self.aims.lengths.level,
            self.highest,
        )

    def _scorer_of_means(self) -> Scorer:
        study, prior = self.study, self.aims.lengths.prior
        kernels = study.kernels(self.aims.robust, prior or "jeffreys")
        if isinstance(self.aims.criterion, InformationCriterion) and not kernels[0].estimated:
            raise InputError(
                f"The criterion '{self.aims.criterion.name}' is about estimating the covariance, "
                "but "
                "every parameter is fixed. Move some to `assumed`, or choose another criterion."
            )
        measurement = self.aims.prediction.of == "measurement"
        # With records each station is a target too, so half as fine a grid will do.
        served = len(study.network) // (2 if self.aims.basis == "records" else 1)
        targets = resolve_targets(study.targets, study.area, study.trend, served, measurement)
        if prior is not None and not prior.jeffreys:
            prior.check(kernels[0])
            try:
                for kernel in kernels:
                    prior.independent_gradient(kernel)
            except NumericalError as error:
                raise InputError(
                    f"At the planning values, {error}. Change the design's prior or `assumed`."
                ) from None
        past = [study.past_information(kernel, self.aims.past_rounds) for kernel in kernels]
        spread = None if study.field is None else study.field.spread
        name, options = None if self.variable is None else self.variable.name, self.aims.options
        equipment = Equipment.of(options, study, name, lambda: self.sampling) if options else None
        return Scorer(
            self.aims.criterion,
            self.aims.lengths,
            kernels,
            past,
            targets,
            self.aims.summary,
            self.aims.rounds,
            typical_spacing(study.area.area, len(study.network)) if self.aims.weak else None,
            None if spread is None else IntervalSpread(spread, self.aims.lengths.level),
            equipment,
            Approximation(study.model.approximation, study.network.sites),
        )

    def for_field(self, field: Field, candidates: Points | None) -> Subject:
        """Return a subject with these aims, the same region and targets, and other stations."""
        study, aims = self.study, replace(self.aims, options=())
        if not has_records(field.network):
            limit = aims.limit if aims.statistic == "mean" else None
            aims = replace(aims, basis="means", record_share=0.5, limit=limit, statistic="mean")
        # Stations just outside the region are candidates all the same.
        region = study.region if candidates is None else None
        targets = study.targets
        if region is None and targets.source is None:
            targets = replace(targets, source=self.scorer.targets.xy)
        return Subject(Study.gather(field, region, None, targets, candidates), aims)

    def prediction(
        self,
        of: str | None = None,
        level: float | None = None,
        method: str = "auto",
        prior: PriorLike = "jeffreys",
        threshold: float | None = None,
    ) -> Prediction:
        """Return the options of a prediction; `of` and `level` are by default the planner's."""
        own = self.aims.prediction
        if threshold is None and self.variable is not None:
            threshold = self.variable.threshold
        return Prediction(
            own.of if of is None else of,
            own.level if level is None else level,
            method,
            prior,
            threshold,
        )

    def mapper(
        self, planned: Places | None = None, resolution: str | float | None = None, **options: Any
    ) -> Mapper:
        """Return the map of expected lengths today and as `planned`, and of any predictions."""
        study, layers = self.study, list[Layer]()
        grid = Grid.over(study.region, study.frame, resolution)
        prediction = self.prediction(**options)
        if study.field is not None:
            layers.append(study.field.layer(prediction, study.trend))
        networks = {"length_before": study.network} | (
            {} if planned is None else {"length_after": planned}
        )
        lengths = {
            name: each
            for name, places in networks.items()
            if (each := self.scorer.length_function(places))
        }
        if lengths:
            measurement = self.aims.prediction.of == "measurement"
            layers.append(
                LengthLayer(
                    study.trend, self.aims.lengths.level, lengths, measurement, study.model_units
                )
            )
        if not layers:
            warn("With no data and no usable network there is nothing to map.", DesignWarning)
        return Mapper(grid, layers)
