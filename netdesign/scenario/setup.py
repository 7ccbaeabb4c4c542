"""A scenario file, and the objects of the Python API that it describes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from netdesign.errors import InputError, recorded_warnings
from netdesign.fitting.field import Field
from netdesign.fitting.model import SpatialModel
from netdesign.fitting.occurrence import Occurrence
from netdesign.geometry.lengths import parse_duration
from netdesign.inputs.region import Region
from netdesign.inputs.surfaces import RasterSurface, is_raster
from netdesign.optimizers import Optimizer
from netdesign.planning.inputs import Candidates, Costs, Targets, Zones, as_sequence
from netdesign.planning.planner import Planner
from netdesign.planning.searching import OPTIMIZERS, Progress
from netdesign.reading import read_toml, resolve_path
from netdesign.scenario.outcomes import outcome_of
from netdesign.scenario.priors import as_prior
from netdesign.scenario.schema.design import DesignSection
from netdesign.scenario.sources import Sources
from netdesign.scenario.validation import validated


class Setup:
    """A validated scenario file, and its objects, each built when it is first needed."""

    def __init__(
        self, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.path = resolve_path(path)
        with recorded_warnings() as self.warnings:
            self.document = validated(read_toml(self.path), overrides or {}, self.path.name)
        self.sources = Sources(self.document, self.path.parent)

    def __repr__(self) -> str:
        return f"Scenario({str(self.path)!r})"

    @cached_property
    def model(self) -> SpatialModel:
        """The model of ``[model]``."""
        section = self.document.model
        options = section.model_dump(exclude={"covariates", "compare"})
        if isinstance(section.covariance, list):
            options["covariance"] = " + ".join(section.covariance)
        return SpatialModel(covariates=self.sources.covariates(section.covariates), **options)

    @property
    def has_values(self) -> bool:
        """Whether there are measurements to fit."""
        return self.sources.stations is not None and self.sources.stations.values is not None

    @cached_property
    def field(self) -> Field:
        """The model fitted to the stations."""
        section, stations = self.document.stations, self.sources.stations
        if section is None or stations is None or not self.has_values:
            raise InputError(
                f"{self.path.name} has no measurements. Name their column as `value` under "
                "[stations]."
            )
        return self.model.fit(
            stations, averaging=section.averaging, period=section.period, seed=self.document.seed
        )

    @cached_property
    def prediction(self) -> dict[str, Any]:
        """The keywords of ``[prediction]``, for the field's methods."""
        section = self.document.prediction
        return {**section.model_dump(), "prior": as_prior(section.prior, self.sources.frame)}

    @cached_property
    def occurrence(self) -> Occurrence | None:
        """The yes/no regression of ``[binary]``."""
        if (section := self.document.binary) is None:
            return None
        stations = self.sources.answering(section)
        listed = (
            self.document.model.covariates if section.covariates is None else section.covariates
        )
        if section.column is None and self.has_values and stations.records is not None:
            stations = self.field.stations  # Their values are the means over the chosen period.
        period = None if self.document.stations is None else self.document.stations.period
        outcome, name = outcome_of(section, stations, period)
        return Occurrence.fit(
            stations,
            outcome,
            covariates=self.sources.covariates(listed),
            trend=section.trend,
            link=section.link,
            name=name,
            period=period,
        )

    @cached_property
    def targets(self) -> Targets:
        """The targets of ``[targets]``, without the emphasis that needs a fit."""
        section, source = self.document.targets, self.sources.targets
        if section.near_threshold and (
            self.document.prediction.threshold is None or not self.has_values
        ):
            raise InputError(
                "targets.near_threshold needs measured values, and prediction.threshold."
            )
        if section.weight is not None and section.file is None:
            raise InputError(f"The weight '{section.weight}' needs a `file` under [targets].")
        if section.blocks and not isinstance(source, Region):
            raise InputError("targets.blocks needs a GIS file of polygons as targets.file.")
        if section.probability and self.document.binary is None:
            raise InputError("targets.probability needs a [binary] section.")
        return Targets(
            source,
            None if isinstance(source, RasterSurface) else section.weight,
            section.blocks,
            section.count,
        )

    @cached_property
    def candidates(self) -> Candidates:
        """The candidates of ``[candidates]``, with the design's exclusion zones."""
        section, sources = self.document.candidates, self.sources
        cost: Any = section.cost
        if isinstance(cost, str) and is_raster(cost, self.path.parent):
            cost = RasterSurface(sources.path(cost), crs=sources.crs)
        elif isinstance(cost, str) and section.file is None:
            raise InputError(f"The cost column '{cost}' needs a `file` under [candidates].")
        return Candidates(
            sources.candidates, cost, sources.areas(self.design.exclude), section.error_sd
        )

    @property
    def design(self) -> DesignSection:
        """``[design]``, or its defaults."""
        return self.document.design or DesignSection()

    @cached_property
    def planner(self) -> Planner:
        """The planner, with the criterion of ``[design]``."""
        design, sources, section = self.design, self.sources, self.document.targets
        targets = self.targets
        emphasis: list[Any] = [self.occurrence] * section.probability
        if section.near_threshold:
            emphasis.append(self.field.near_threshold(**self.prediction))
        return Planner(
            self.field if self.has_values else self.model,
            sources.region,
            stations=None if self.has_values else sources.stations,
            targets=replace(targets, emphasis=emphasis),
            candidates=self.candidates,
            prior=as_prior(design.prior, sources.frame),
            level=self.document.prediction.level,
            of=self.document.prediction.of,
            crs=sources.frame.crs or "local",
            **design.given("criterion", "summary", "rounds", "past_rounds", "robust"),
            **design.given("basis", "record_share", "step", "standard", "statistic"),
        )

    @cached_property
    def decisions(self) -> dict[str, Any]:
        """The keywords of ``[design]`` that `Planner.optimize` takes."""
        design = self.design
        listed = design.zones if isinstance(design.zones, list) else [design.zones]
        regions = self.sources.areas(listed)
        return {
            **design.given("add", "remove", "move", "budget", "min_spacing"),
            "keep": [str(name) for name in as_sequence(design.keep)],
            "costs": Costs(**design.costs.model_dump()),
            "zones": [
                Zones(region, each.name, each.least, each.most)
                for region, each in zip(regions, listed, strict=True)
            ],
        }

    def backtest(
        self, *, workers: int | None = None, scheduler: Any = None, progress: Progress | None = None
    ) -> pd.DataFrame:
        """Measure the scenario's way of planning on unseen data; see `Planner.backtest`."""
        rules = {
            key: value for key, value in self.decisions.items() if key not in ("budget", "costs")
        }
        return self.planner.backtest(
            **rules,
            splits=self.document.backtest.splits,
            seed=self.document.seed,
            optimizer=self.optimizer,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )

    @cached_property
    def optimizer(self) -> Optimizer:
        """The optimizer of ``[optimizer]``; only annealing has chains, effort and steps."""
        section = self.document.optimizer
        options = (
            section.given("chains", "effort", "steps") if section.method == "annealing" else {}
        )
        if section.time_limit is not None:
            options["time_limit"] = parse_duration(section.time_limit)
        return OPTIMIZERS[section.method](**options)
