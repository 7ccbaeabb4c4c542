"""The stages of a run with several variables: one search, then a folder for each variable."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netdesign.errors import (
    InputError,
    ModelWarning,
    NumericalError,
    recorded_about,
    warn,
    warnings_about,
)
from netdesign.figures.outline import region_section
from netdesign.models.progress import Listener
from netdesign.outputs.tables import write_csv
from netdesign.planning.plan import Plan
from netdesign.planning.site_table import with_station_columns
from netdesign.results import Results
from netdesign.scenario import evidence
from netdesign.scenario.saving import save_summary
from netdesign.scenario.setup import Setup
from netdesign.scenario.stages import Stages, expected_outputs
from netdesign.scenario.variables import folders
from netdesign.text import listed


def joint_outputs(scenario: Setup) -> list[str]:
    """Return the files that a run of several variables may write."""
    places = folders(scenario.variables)
    own = {name: expected_outputs(each) for name, each in scenario.readable.items()}
    shared = {
        file for files in own.values() for file in files if not file.endswith((".nc", ".tif"))
    }
    return [
        *shared - {"blocks.csv"},
        *(f"{places[name]}/{file}" for name in own for file in own[name]),
    ]


class _PartStages(Stages):
    """One variable's outputs, for its `part` of a plan that is already made."""

    _is_whole = False
    part: Plan | None = None

    def _plan(self) -> Plan:
        assert self.part is not None
        return self.part


class JointStages(Stages):
    """The stages of the whole network; `warnings` are the run's, as they grow."""

    def __init__(
        self,
        scenario: Setup,
        staging: Path,
        parallel: dict[str, Any],
        tell: Listener,
        warnings: list[str],
    ) -> None:
        super().__init__(scenario, staging, parallel, tell)
        self._warnings = warnings

    def __iter__(self) -> Iterator[dict[str, Any]]:
        scenario, sources = self._scenario, self._scenario.sources
        self._tell("Fitting the models", 0.0)
        planner = scenario.planner
        names = [name for name in scenario.variables if name not in scenario.failed]
        count, fitted = (
            len(planner.study.network),
            [scenario.variables[name].has_values for name in names],
        )
        yield {
            "stations": {"read": count, "used": count, "value": listed(names, 6, prose=True)},
            "region": region_section(sources.region, sources.frame),
            "model": {"fitted": all(fitted)},
            "variables": [],
            "failed_variables": scenario.failed,
        }
        plan = None if self._document.design is None else self._plan()
        yield from self._sites(self._sites_today() if plan is None else plan.sites, plan)
        if plan is not None and plan.status == "interrupted":
            return
        if plan is not None:
            yield self._trade_off(plan)
        written = []
        for name, folder in folders(scenario.variables).items():
            if name in names:
                part = None if plan is None else plan.parts.get(name, plan)
                if self._write_part(name, self._staging / folder, part):
                    written.append({"name": name, "folder": folder})
                yield {"variables": written}
        if plan is not None and count:
            series = plan.series
            if len(series) and series["time"].dtype != object:
                series = evidence.with_text_times(series)
            for name, table in {
                "review": plan.review,
                "pairs": plan.pairs,
                "series": series,
            }.items():
                if len(table):
                    write_csv(table, self._staging / f"{name}.csv")
            if any((self._staging / each["folder"] / "intervals.csv").exists() for each in written):
                write_csv(planner.intervals(), self._staging / "intervals.csv")
            yield {}

    def _sites_today(self) -> pd.DataFrame:
        planner = self._scenario.planner
        network = planner.study.network
        table = pd.DataFrame({"id": network.ids, "x": network.xy[:, 0], "y": network.xy[:, 1]})
        table = table.assign(action="keep", benefit=np.nan, moved_from=None)
        table = table.assign(**planner.catalogue.columns(network, network.measures))
        return with_station_columns(table, planner.study.site_names, None)

    def _write_part(self, name: str, folder: Path, part: Plan | None) -> bool:
        """Write a whole output folder for one variable; its failure loses nothing of the rest."""
        member, began, sections = self._scenario.variables[name], time.monotonic(), dict[str, Any]()
        stages = _PartStages(
            member,
            folder,
            self._parallel,
            lambda stage, done: self._tell(f"{stage} ({name})", done),
        )
        stages.part = part
        folder.mkdir(parents=True)
        try:
            with warnings_about(name):
                for each in stages:
                    sections |= each
        except (InputError, NumericalError) as error:
            if str(self._staging) in str(error):  # A full disk is everyone's failure.
                raise
            shutil.rmtree(folder)
            warn(f"The variable '{name}' has no maps or report of its own. {error}", ModelWarning)
            return False
        own = recorded_about(name, self._warnings)
        sections |= {
            "warnings": own,
            "seconds": time.monotonic() - began,
            "part_of": list(self._scenario.variables),
        }
        reported = self._document.report.enabled
        # The whole scenario is what repeats this plan.
        sections["whole_scenario"] = self._document.model_dump(exclude_none=True)
        save_summary(member, folder, sections, ["report.html"] * reported)
        if reported:
            Results.load(folder).write_report(folder / "report.html")
        return True
