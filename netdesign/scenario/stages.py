"""The stages of a run: fit, search, tables, predictions and maps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from netdesign.errors import DesignWarning, InputError, NumericalError, silenced_warnings, warn
from netdesign.figures.outline import region_section
from netdesign.fitting.predictions import Prediction
from netdesign.fitting.records.record_field import RecordField, has_records
from netdesign.limits import MOST_SOLVED_EXACTLY
from netdesign.maps import Grid, Mapper
from netdesign.maps.netcdf import write_netcdf
from netdesign.models import progress
from netdesign.models.prediction.predictor import INTEGRATING, Predictor
from netdesign.models.progress import Listener
from netdesign.outputs.geojson import write_geojson
from netdesign.outputs.geopackage import write_geopackage
from netdesign.outputs.geotiff import write_geotiffs
from netdesign.outputs.tables import write_csv
from netdesign.planning.plan import Plan
from netdesign.planning.summary import assumed_model, design_section
from netdesign.scenario import evidence
from netdesign.scenario import summary as summaries
from netdesign.scenario.advice import cautions
from netdesign.scenario.briefing import briefing
from netdesign.scenario.setup import Setup
from netdesign.workers.pools import started

# Larger networks compare covariance families only when asked to.
_MOST_STATIONS_COMPARED = 300
# Up to here the idle core is the one during the model's checks, and beyond it during the review.
_QUICKLY_REVIEWED = 300
_OTHER_BUDGETS = (0.5, 0.75, 1.25, 1.5)


def expected_outputs(scenario: Setup) -> list[str]:
    """Return the files that a run may write, so that a clash is found before it computes.

    A file that is not foreseen here is published all the same, and overwrites nothing either.
    """
    document, measured = scenario.document, scenario.has_values
    designed = document.design is not None
    variables = {
        ("mean", "sd", "median", "lower", "upper"): measured,
        ("exceedance",): measured and document.prediction.threshold is not None,
        ("length_before",): _is_modelled(scenario) and document.stations is not None,
        ("spread",): measured and document.model.spread != "constant",
        ("length_after",): designed,
        ("probability", "probability_se"): document.binary is not None,
    }
    files = {
        **dict.fromkeys(("summary.json", "sites.csv", "sites.geojson", "sites.gpkg"), True),
        "report.html": document.report.enabled,
        "backups.csv": designed,
        **dict.fromkeys(("review.csv", "pairs.csv"), designed and document.stations is not None),
        "series.csv": designed and has_records(scenario.sources.stations),
        "intervals.csv": designed and has_records(scenario.sources.stations),
        "periods.nc": document.map.by is not None,
        "blocks.csv": document.blocks is not None,
        "maps.nc": document.map.enabled,
    }
    if document.map.enabled and document.map.geotiff:
        files |= {f"{name}.tif": made for names, made in variables.items() for name in names}
    return [name for name, made in files.items() if made]


def _is_modelled(scenario: Setup) -> bool:
    document = scenario.document
    return scenario.has_values or document.design is not None or document.binary is None


class Stages:
    """Writes a run's tables and maps into `staging`, and yields the summary's sections.

    At each yield every staged file is whole, so that a later failure can keep them.
    """

    _is_whole = True

    def __init__(
        self, scenario: Setup, staging: Path, parallel: dict[str, Any], tell: Listener
    ) -> None:
        self._scenario, self._document = scenario, scenario.document
        self._staging, self._parallel, self._tell = staging, parallel, tell
        self._held = ExitStack()
        self._started_predictor: Callable[[], Predictor] | None = None

    def close(self) -> None:
        """Stop what was started ahead of its turn and is no longer wanted."""
        self._held.close()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        scenario, document, frame = self._scenario, self._document, self._scenario.sources.frame
        if scenario.has_values and self._is_whole:
            self._tell("Fitting the model", 0.0)
        yield {
            "stations": summaries.stations(scenario),
            "region": region_section(scenario.sources.region, frame),
        }
        if scenario.has_values:
            is_small = len(scenario.field.stations) <= _QUICKLY_REVIEWED
            if is_small and document.optimizer.time_limit is None:
                self._start_predictor()
            yield self._fit()
        elif _is_modelled(scenario):
            yield {"model": assumed_model(scenario.planner.study)}
        if scenario.occurrence is not None:
            yield {"binary": summaries.occurrence(scenario.occurrence)}
        plan = None if document.design is None else self._plan()
        yield from self._sites(
            summaries.sites_as_they_are(scenario) if plan is None else plan.sites, plan
        )
        yield from self._after_the_plan(plan)

    def _sites(self, sites: pd.DataFrame, plan: Plan | None) -> Iterator[dict[str, Any]]:
        frame = self._scenario.sources.frame
        write_csv(sites, self._staging / "sites.csv")
        if plan is not None:
            yield {"design": design_section(plan)}
            if len(plan.backups):
                write_csv(plan.backups, self._staging / "backups.csv")
        write_geojson(sites, frame, self._staging / "sites.geojson")
        write_geopackage(sites, frame, self._staging / "sites.gpkg")
        yield {}

    def _after_the_plan(self, plan: Plan | None) -> Iterator[dict[str, Any]]:
        scenario, document = self._scenario, self._document
        finished = plan is not None and plan.status != "interrupted"
        if plan is not None and finished and len(scenario.planner.study.network):
            yield self._review(plan) | self._intervals()
        yield {"briefing": briefing(scenario, plan)}
        if plan is not None and finished and self._is_whole:
            yield self._trade_off(plan)
        if scenario.has_values:
            yield {"prediction": self._prediction(), "cautions": cautions(scenario)}
        if document.map.enabled:
            yield {"map": self._map(plan)}
        if document.map.by is not None:
            yield {"period_maps": self._period_maps(document.map.by)}
        asked = document.backtest.enabled
        if (
            (finished or plan is None)
            and self._is_whole
            and (scenario.design.basis == "records" if asked is None else asked)
        ):
            yield self._backtest()

    def _review(self, plan: Plan) -> dict[str, Any]:
        self._tell("Reviewing the stations", 0.0)
        scenario, review, series = self._scenario, plan.review, plan.series
        tables = {"review": review, "pairs": plan.pairs, "series": evidence.with_text_times(series)}
        for name, table in tables.items():
            if len(table):
                write_csv(table, self._staging / f"{name}.csv")
        said = {"review": evidence.review_section(scenario, review, series)}
        records = scenario.planner.records
        return said if records is None else said | {"records": evidence.records_section(records)}

    def _intervals(self) -> dict[str, Any]:
        """Write what sampling less often would cost, wherever dated records can tell it."""
        scenario = self._scenario
        asked = any(each.every is not None for each in scenario.options)
        if not (asked or evidence.has_short_daily_table(scenario.sources.stations)):
            return {}
        try:
            table = scenario.planner.intervals()
        except InputError:  # An option that needs it has already been refused.
            return {}
        write_csv(table, self._staging / "intervals.csv")
        typical = table.drop(columns="id").groupby("every", sort=False).median()
        return {"intervals": typical.reset_index()}

    def _period_maps(self, by: str) -> dict[str, Any]:
        scenario, stage = self._scenario, f"Mapping each {by}"
        self._tell(stage, 0.0)
        study = scenario.planner.study
        records = scenario.planner.records or RecordField.fit(
            scenario.field, step=scenario.design.step
        )
        grid = Grid.over(study.region, study.frame, self._document.map.resolution)
        mapper = records.by(by).mapper(grid, Prediction(**scenario.prediction), study.trend)
        path = self._staging / "periods.nc"
        write_netcdf(mapper, path, **self._parallel, progress=lambda done: self._tell(stage, done))
        return {"by": by, "periods": len(mapper.times), "variables": list(mapper.variables)}

    def _backtest(self) -> dict[str, Any]:
        stage = "Testing on measurements"
        self._tell(stage, 0.0)
        try:
            table = self._scenario.backtest(
                **self._parallel, progress=lambda done, _: self._tell(stage, done)
            )
        except (InputError, NumericalError) as obstacle:
            warn(f"There is no back-test. {obstacle}", DesignWarning)
            return {}
        return {"backtest": evidence.backtest_section(table)}

    def _fit(self) -> dict[str, Any]:
        field, document = self._scenario.field, self._document
        compare = document.model.compare
        if compare is None:
            compare = len(field.stations) <= _MOST_STATIONS_COMPARED and bool(
                field.fit.kernel.estimated
            )
        with progress.stage("Checking the model", 300 if compare else 60):
            diagnostics = summaries.diagnostics(field, document.prediction.level, compare)
        return {"model": summaries.fitted_model(field), "diagnostics": diagnostics}

    def _search_options(self, stage: str) -> dict[str, Any]:
        return {
            **self._scenario.decisions,
            **self._parallel,
            "seed": self._document.seed,
            "optimizer": self._scenario.optimizer,
            "progress": lambda done, best: self._tell(stage, done),
        }

    def _plan(self) -> Plan:
        if self._scenario.drawn_plan is not None:
            return self._scenario.drawn_plan()
        planner, design = self._scenario.planner, self._scenario.design
        self._tell("Searching", 0.0)
        options = self._search_options("Searching")
        options["review_progress"] = self._reviewing
        if not self._scenario.is_sized:
            return planner.optimize(**options)
        sized = {key: options[key] for key in options if key not in ("add", "remove", "budget")}
        if design.add is not None:
            sized["most"] = design.add
        return planner.smallest(design.required, **sized)

    def _reviewing(self, done: float) -> None:
        self._tell("Reviewing the plan", done)
        if not self._scenario.has_several and self._scenario.has_values:
            self._start_predictor()

    def _start_predictor(self) -> None:
        """Have a worker integrate over the parameters, while stages that use one core go on."""
        scenario, options = self._scenario, self._scenario.prediction
        if (
            self._started_predictor is None
            and self._is_whole
            and self._document.design is not None
            and self._parallel["scheduler"] is None
            and options["method"] != "plug_in"
            and len(scenario.field.stations) <= MOST_SOLVED_EXACTLY
        ):
            task = scenario.field.predictors.task(options["method"], options["prior"])
            self._started_predictor = self._held.enter_context(
                started(task, self._parallel["workers"])
            )

    def _trade_off(self, plan: Plan) -> dict[str, Any]:
        """Search along the curve that was asked for or, where money chooses versions, around it."""
        scenario, design = self._scenario, self._scenario.design
        options = self._search_options("Searching along the curve")
        if design.curve is not None:
            curve = scenario.planner.curve(**options | design.curve.model_dump(exclude_none=True))
        elif design.budget and scenario.catalogue.is_priced and plan.status == "finished":
            budgets = [share * design.budget for share in _OTHER_BUDGETS]
            with silenced_warnings():  # Nobody asked for the budgets that the rules forbid.
                options.update(budget=budgets, optimizer="greedy")
                curve = scenario.planner.curve(**options)
            curve.loc[len(curve)] = [design.budget, len(plan.places), plan.cost, plan.after]
            curve = curve.sort_values("budget")
        else:
            return {}
        return {"design": design_section(plan, curve)}

    def _prediction(self) -> dict[str, Any]:
        scenario, section = self._scenario, self._document.blocks
        field, options = scenario.field, scenario.prediction
        self._tell(INTEGRATING, 0.0)
        field.predictors.get(options["method"], options["prior"], self._started_predictor)
        said = summaries.prediction(field, options)
        if scenario.trusts_the_fit:
            said["reason"] = "so many stations leave next to no doubt about the parameters"
        if all(covariate.surface is not None for covariate in field.trend.covariates):
            whole = field.block_averages(scenario.sources.region, **options)
            said["region_mean"] = whole.iloc[0].to_dict()
        if section is not None:
            (blocks,) = scenario.sources.areas([section])
            table = field.block_averages(blocks, section.name, **options).reset_index()
            write_csv(table, self._staging / "blocks.csv")
            said["blocks"] = table
        return said

    def _map(self, plan: Plan | None) -> dict[str, Any]:
        scenario, resolution = self._scenario, self._document.map.resolution
        self._tell("Mapping", 0.0)
        if _is_modelled(scenario):
            mapper = scenario.planner.mapper(plan, resolution, **scenario.prediction)
        else:
            mapper = Mapper(
                Grid.over(scenario.sources.region, scenario.sources.frame, resolution), []
            )
        if scenario.occurrence is not None:
            mapper = Mapper(mapper.grid, [*mapper.layers, scenario.occurrence.layer()])
        if mapper.layers:
            write_netcdf(
                mapper,
                self._staging / "maps.nc",
                **self._parallel,
                progress=lambda done: self._tell("Mapping", done),
            )
            if self._document.map.geotiff:
                write_geotiffs(self._staging / "maps.nc", mapper.grid, mapper.variables)
        return {
            "resolution": mapper.grid.step,
            "shape": mapper.grid.shape,
            "variables": list(mapper.variables),
        }
