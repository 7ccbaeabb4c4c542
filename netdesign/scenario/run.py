"""A scenario's run: files, fitted model, search, plan, maps and report."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from netdesign.errors import recorded_warnings
from netdesign.figures.outline import region_section
from netdesign.maps import Grid, Mapper
from netdesign.maps.netcdf import write_netcdf
from netdesign.outputs.folder import OutputFolder
from netdesign.outputs.geojson import write_geojson
from netdesign.outputs.geopackage import write_geopackage
from netdesign.outputs.geotiff import write_geotiffs
from netdesign.outputs.summary import checksums, write_summary
from netdesign.outputs.tables import write_csv
from netdesign.planning.plan import Plan
from netdesign.planning.summary import assumed_model, design_section
from netdesign.results import Results
from netdesign.scenario import summary as summaries
from netdesign.scenario.check import check
from netdesign.scenario.setup import Setup
from netdesign.workers.dask_pool import dask_client

Listener = Callable[[str, float], object]

# Larger networks compare covariance families only when asked to.
_MOST_STATIONS_COMPARED = 300


def run(
    scenario: Setup, out: Path, workers: int | None, scheduler: Any, listener: Listener | None
) -> Results:
    """Compute every output in a staging folder, and move them into `out` once all exist."""
    with recorded_warnings() as warnings, ExitStack() as connection:
        warnings += scenario.warnings
        check(scenario)
        if scheduler is not None:
            # Connecting now reports a wrong address before any time is spent on the fit.
            scheduler = connection.enter_context(dask_client(scheduler))
        with OutputFolder(out, [scenario.path, *scenario.sources.named_files()]) as folder:
            job = _Run(
                scenario, folder.staging, {"workers": workers, "scheduler": scheduler}, listener
            )
            summary = summaries.header(scenario) | job.compute()
            inputs = {scenario.path.name: scenario.path, **scenario.sources.paths}
            summary |= {"inputs": checksums(inputs), "warnings": warnings}
            job.publish(summary)
        # A second run finds the inputs read and the model fitted, and must warn all the same.
        scenario.warnings = list(warnings)
    return Results.load(out)


class _Run:
    def __init__(
        self, scenario: Setup, staging: Path, parallel: dict[str, Any], listener: Listener | None
    ) -> None:
        self._scenario, self._document = scenario, scenario.document
        self._staging, self._parallel = staging, parallel
        self._tell, self._began = listener or (lambda stage, done: None), time.monotonic()

    def compute(self) -> dict[str, Any]:
        """Write the tables and maps, and return the summary's sections."""
        scenario, document = self._scenario, self._document
        modelled = scenario.has_values or document.design is not None or document.binary is None
        sections = {
            "stations": summaries.stations(scenario),
            "region": region_section(scenario.sources.region, scenario.sources.frame),
        }
        if scenario.has_values:
            self._tell("Fitting the model", 0.0)
            sections |= self._fit()
        elif modelled:
            sections["model"] = assumed_model(scenario.planner.study)
        if scenario.occurrence is not None:
            sections["binary"] = summaries.occurrence(scenario.occurrence)
        plan = None
        if document.design is not None:
            plan, sections["design"] = self._design()
        sites = summaries.sites_as_they_are(scenario) if plan is None else plan.sites
        write_csv(sites, self._staging / "sites.csv")
        write_geojson(sites, scenario.sources.frame, self._staging / "sites.geojson")
        write_geopackage(sites, scenario.sources.frame, self._staging / "sites.gpkg")
        if scenario.has_values:
            sections["prediction"] = self._prediction()
        if document.map.enabled:
            sections["map"] = self._map(plan, modelled)
        return sections

    def _fit(self) -> dict[str, Any]:
        field, document = self._scenario.field, self._document
        compare = document.model.compare
        if compare is None:
            compare = len(field.stations) <= _MOST_STATIONS_COMPARED and bool(
                field.fit.kernel.estimated
            )
        return {
            "model": summaries.fitted_model(field),
            "diagnostics": summaries.diagnostics(field, document.prediction.level, compare),
        }

    def _design(self) -> tuple[Plan, dict[str, Any]]:
        scenario, design = self._scenario, self._scenario.design
        planner = scenario.planner
        self._tell("Searching", 0.0)
        options = {
            **scenario.decisions,
            **self._parallel,
            "seed": self._document.seed,
            "optimizer": scenario.optimizer,
        }
        options["progress"] = lambda done, best: self._tell("Searching", done)
        if design.required is None:
            plan = planner.optimize(**options)
        else:
            sized = {
                name: value
                for name, value in options.items()
                if name not in ("add", "remove", "budget")
            }
            if design.add is not None:
                sized["most"] = design.add
            plan = planner.smallest(design.required, **sized)
        curve = None
        if design.curve is not None and plan.status != "interrupted":
            options["progress"] = lambda done, best: self._tell("Searching along the curve", done)
            curve = planner.curve(**options | design.curve.model_dump(exclude_none=True))
        if len(plan.backups):
            write_csv(plan.backups, self._staging / "backups.csv")
        return plan, design_section(plan, curve)

    def _prediction(self) -> dict[str, Any]:
        scenario, section = self._scenario, self._document.blocks
        field, options = scenario.field, scenario.prediction
        self._tell("Integrating over the parameters", 0.0)
        said = summaries.prediction(field, options)
        if all(covariate.surface is not None for covariate in field.trend.covariates):
            whole = field.block_averages(scenario.sources.region, **options)
            said["region_mean"] = whole.iloc[0].to_dict()
        if section is not None:
            (blocks,) = scenario.sources.areas([section])
            table = field.block_averages(blocks, section.name, **options).reset_index()
            write_csv(table, self._staging / "blocks.csv")
            said["blocks"] = table
        return said

    def _map(self, plan: Plan | None, modelled: bool) -> dict[str, Any]:
        scenario, resolution = self._scenario, self._document.map.resolution
        self._tell("Mapping", 0.0)
        if modelled:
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

    def publish(self, summary: dict[str, Any]) -> None:
        """Write the summary, and the report from what is now saved."""
        reported = self._document.report.enabled
        written = [path.name for path in self._staging.iterdir()]
        summary["seconds"] = time.monotonic() - self._began
        summary["outputs"] = sorted([*written, "summary.json", *["report.html"] * reported])
        write_summary(summary, self._staging / "summary.json")
        if reported:
            self._tell("Writing the report", 0.0)
            Results.load(self._staging).write_report(self._staging / "report.html")
