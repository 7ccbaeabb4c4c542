"""One scenario under exploration: what the page may ask, and what it is told."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from pydantic import NonNegativeInt

from netdesign.errors import InputError, recorded_warnings, require_choice
from netdesign.explorer import saving, searches
from netdesign.explorer.alternative import Alternative, Record
from netdesign.explorer.cards import Cards
from netdesign.explorer.ground import Ground
from netdesign.explorer.layers import GainLayer, VariableLayers
from netdesign.explorer.pictures import Sheet
from netdesign.explorer.scores import Scores, Tick
from netdesign.explorer.view import View
from netdesign.explorer.work import WorkFile, file_stem
from netdesign.figures.phrases import criterion_in_words
from netdesign.geometry.frame import crs_name
from netdesign.outputs.ownership import refuse_overwriting, sha256
from netdesign.outputs.tables import write_csv
from netdesign.planning.searching import Search
from netdesign.scenario.scenario import Scenario
from netdesign.text import counted

#: Commands that take a while, report their progress, and can be cancelled.
LONG = ("best_addition", "best_closure", "optimise", "save_folder")


class Command(Record):
    """A request of the page that shows the work at `revision`.

    `site` is an id, `at` a place on the map, and `name` an alternative's. The counts are those of
    ``[design]`` for a search; None leaves one to the budget.
    """

    do: Literal[
        "add", "move", "close", "restore", "hold", "undo", "redo",
        "choose", "begin", "copy", "rename", "delete", "save_proposal",
        "best_addition", "best_closure", "optimise", "save_folder",
    ]  # fmt: skip
    revision: int
    site: str = ""
    at: tuple[float, float] | None = None
    name: str = ""
    add: NonNegativeInt | None = None
    remove: NonNegativeInt | None = None
    move: NonNegativeInt = 0


class Abandoned(Exception):
    """Ends work that the planner has cancelled, or that a later edit has made useless."""


class Session:
    """A scenario with its model fitted, and the alternatives that are kept in `folder`.

    Commands must come one at a time. A layer and a card may be asked for beside them.
    """

    def __init__(self, scenario: Scenario, folder: Path, workers: int | None = None) -> None:
        self._scenario, self.folder, self._workers = scenario, folder, workers
        #: The stage of a long command, and the fraction of it that is done.
        self.progress: tuple[str, float] | None = None
        self.cancelled = threading.Event()
        # Warnings are collected process-wide, so no card may be made while a folder is written.
        self._collecting = threading.Lock()
        self._layer_requests = 0
        with recorded_warnings() as self._warnings:
            scenario.check()
            self._inputs = [scenario.path, *scenario.sources.named_files()]
            refuse_overwriting(folder / "work.json", self._inputs)
            self.ground = ground = Ground(scenario.planner, scenario.decisions)
            self.scores = Scores(scenario.planner)
            scenario.warnings += [each for each in self._warnings if each not in scenario.warnings]
            study = ground.study
            self._file = WorkFile(
                folder / "work.json", crs_name(study.frame.crs), ground.station_rows
            )
        self.view = View.of(study.frame, study.area)
        self._criterion, self._units = criterion_in_words(
            scenario.planner.scorer.name, study.model_units, study.frame.unit
        )
        sheet, variables = Sheet(self.view, study.area), self.scores.variables
        self._gain = GainLayer(ground, self.scores, sheet, self._units)
        self._layers = {
            each.name: VariableLayers(each, scenario.prediction, sheet) for each in variables
        }
        self._cards = [Cards(ground, each) for each in variables]
        self._figures = lru_cache(maxsize=256)(self._worked_out)

    @property
    def alternative(self) -> Alternative:
        """The alternative that is being edited."""
        return self._file.work.history.present

    def setting(self) -> dict[str, Any]:
        """Return what no edit changes."""
        ground, view, scenario = self.ground, self.view, self._scenario
        study, candidates, asked = ground.study, ground.candidates, ground.rules.decisions
        features = study.region.features(study.frame)
        borders = [
            *(features if 1 < len(features) <= 500 else ()),
            *(z[1] for z in ground.rules.zones),
        ]
        barred = study.area - study.land.allowed if candidates is None else shapely.Polygon()
        return {
            "title": scenario.document.report.title or scenario.path.name,
            "on_earth": view.meridian is not None,
            "metres_per_unit": study.frame.metres_per_unit,
            "region": view.rings(study.area),
            "borders": [ring for shape in borders for ring in view.rings(shape)],
            "barred": view.rings(barred),
            "stations": [
                {"id": name, "label": ground.label(name), "name": ground.names.get(name), "at": at}
                for name, at in zip(ground.station_rows, view.shown(ground.today.xy), strict=True)
            ],
            "kept": list(ground.kept.items()),
            "candidates": None if candidates is None else view.shown(candidates.xy),
            "criterion": self._criterion,
            "units": self._units,
            "before": self.scores.combined(self.scores.today),
            "variables": [
                {"name": name, "layers": list(layers.titles.items())}
                for name, layers in self._layers.items()
            ],
            "gain": self._gain.title,
            "asked": {"add": asked.add, "remove": asked.remove, "move": asked.move},
            "budget": asked.budget,
            "priced": asked.budget is not None
            or study.candidates.cost is not None
            or any(vars(asked.costs).values()),
            "relative": ground.planner.scorer.name not in ("d_optimal", "entropy"),
            "warnings": list(dict.fromkeys([*scenario.warnings, *self._warnings])),
        }

    def _worked_out(self, alternative: Alternative) -> dict[str, Any]:
        scores, network = self.scores, self.ground.layout(alternative).network
        criteria = scores.each(network)
        value, (cost, breaches) = (
            scores.combined(criteria),
            self.ground.cost_and_breaches(alternative),
        )
        if (required := self._scenario.design.required) is not None and value > required:
            breaches.append(f"The {self._criterion} is above the required {required:g}.")
        return {
            "sites": len(network),
            "counts": alternative.counts,
            "value": value,
            "variables": [
                {"name": each.name, "before": before, "after": after}
                for each, before, after in zip(
                    scores.variables, scores.today, criteria, strict=True
                )
            ],
            "cost": cost,
            "breaches": breaches,
        }

    def _described(self, alternative: Alternative) -> dict[str, Any]:
        xy = np.reshape([(site.x, site.y) for site in alternative.added], (-1, 2))
        added = [
            {**site.model_dump(), "at": at}
            for site, at in zip(alternative.added, self.view.shown(xy), strict=True)
        ]
        marks = {
            key: sorted(getattr(alternative, key)) for key in ("closed", "protected", "pinned")
        }
        return {**self._figures(alternative.network), "added": added, **marks}

    def state(self) -> dict[str, Any]:
        """Return the alternative that is being edited, with its figures."""
        self._file.refresh()
        work = self._file.work
        return self._described(work.history.present) | {
            "revision": work.revision,
            "name": work.history.name,
            "names": [each.name for each in work.histories],
            "can_undo": bool(work.history.past),
            "can_redo": bool(work.history.future),
        }

    def comparison(self) -> list[dict[str, Any]]:
        """Return today's network and every alternative, with their figures."""
        named = [(each.name, each.present) for each in self._file.work.histories]
        return [
            {"name": name, **self._described(each)}
            for name, each in [("Today", Alternative()), *named]
        ]

    def layer_request(self, name: str, variable: str) -> Callable[[], dict[str, Any]]:
        """Return the work of drawing a layer; it is `Abandoned` at the next request or edit."""
        self._layer_requests = request = self._layer_requests + 1
        alternative = self.alternative.network

        def tick(_: float) -> None:
            if request != self._layer_requests or alternative != self.alternative.network:
                raise Abandoned

        def draw() -> dict[str, Any]:
            tick(0.0)
            network = self.ground.layout(alternative).network
            if name == "gain":
                return self._gain.draw(network, tick)
            require_choice("variable", variable, self._layers)
            return self._layers[variable].draw(name, network, tick)

        return draw

    def card(self, station: str) -> list[dict[str, Any]]:
        """Return a station's card for each variable that it measures."""
        network = self.ground.layout(self.alternative).network
        with self._collecting:
            return [card for each in self._cards if (card := each.of(station, network))]

    def carry_out(self, command: Command) -> dict[str, Any]:
        """Return the state after a command, with what to say and which site to select."""
        self._file.refresh()
        if command.revision != self._file.work.revision:
            raise InputError("The work was changed in another window. This is how it stands now.")
        self.cancelled.clear()
        try:
            answer = self._long(command) if command.do in LONG else self._quick(command)
        except Abandoned:
            answer = {"said": "Cancelled. Nothing was changed."}
        finally:
            self.progress = None
        return {"state": self.state(), **answer}

    def _take(self, step: Alternative) -> None:
        self.ground.layout(step)  # An edit that cannot be scored must not be kept.
        work = self._file.work
        self._file.keep(work.with_history(work.history.then(step)))

    def _quick(self, command: Command) -> dict[str, Any]:
        work, name = self._file.work, command.name
        changes = {
            "undo": lambda: work.with_history(work.history.undone()),
            "redo": lambda: work.with_history(work.history.redone()),
            "choose": lambda: work.choosing(name),
            "begin": lambda: work.beginning(name, Alternative()),
            "copy": lambda: work.beginning(name, self.alternative),
            "rename": lambda: work.renaming(name),
            "delete": work.deleting,
        }
        if command.do in changes:
            self._file.keep(changes[command.do]())
            return {}
        if command.do == "save_proposal":
            return {"said": f"The proposal is saved as {self._save_proposal()}"}
        step, selected = self._edited(command)
        self._take(step)
        return {"selected": selected}

    def _edited(self, command: Command) -> tuple[Alternative, str]:
        """Return the alternative after an edit of one site, and that site's id."""
        present, name = self.alternative, command.site
        old = present.new_site(name)
        if command.do != "add" and old is None and name not in self.ground.station_rows:
            raise InputError(f"There is no site called '{name}'.")
        edits = {"close": present.closing, "restore": present.restoring, "hold": present.holding}
        if command.do in edits:
            return edits[command.do](name), name
        if command.at is None:
            raise InputError(f"To {command.do} a site, give its place.")
        xy = self.view.in_table(np.array([command.at]))[0]
        taken = [site.id for site in present.added if site is not old or command.do == "add"]
        if command.do == "add":
            site = self.ground.site_at(xy, taken)
            return present.adding(site), site.id
        if old is not None:
            site = self.ground.site_at(xy, taken, name).changed(moved_from=old.moved_from)
            return present.relocating(old, site), site.id
        if name in present.closed:
            raise InputError(f"{self.ground.label(name)} is closed. Reopen it before moving it.")
        site = self.ground.site_at(xy, taken).changed(moved_from=name)
        return present.adding(site), site.id

    def _report(self, stage: str, done: float) -> None:
        self.progress = stage, done
        if self.cancelled.is_set():
            raise Abandoned

    def _ticking(self, stage: str) -> Tick:
        self._report(stage, 0.0)
        return lambda done: self._report(stage, done)

    def _long(self, command: Command) -> dict[str, Any]:
        ground, present = self.ground, self.alternative
        if command.do == "save_folder":
            return {"said": f"The report, maps and tables are saved in {self._save_folder()}"}
        tick = self._ticking("Searching")
        if command.do == "best_addition":
            site = searches.best_addition(ground, self.scores, present, tick)
            step = present.adding(site)
            answer = {"selected": site.id, "said": f"{site.id} is the best next site."}
        elif command.do == "best_closure":
            name = searches.best_closure(ground, self.scores, present, tick)
            step = present.closing(name)
            answer = {"selected": name, "said": f"{ground.label(name)} is missed least."}
        else:
            with recorded_warnings() as warnings:
                step = self._optimised(command, tick)
            held = counted(len(present.pinned | present.protected), "site")
            said = f"Optimised around {held} that you pinned or protected."
            answer = {"said": " ".join([said, *warnings])}
        tick(1.0)
        self._take(step)
        return answer

    def _optimised(self, command: Command, tick: Tick) -> Alternative:
        scenario, priced = self._scenario, self.ground.rules.decisions.budget is not None
        counts = {
            "add": command.add if priced else command.add or 0,
            "remove": "any" if priced and command.remove is None else command.remove or 0,
            "move": command.move,
        }
        seed, optimizer = scenario.document.seed, scenario.optimizer
        search = Search(seed, optimizer, self._workers, None, lambda done, _: tick(done))
        return searches.optimised(
            self.ground, self.alternative, scenario.decisions | counts, search
        )

    def _save_proposal(self) -> Path:
        work = self._file.work
        path = self.folder / f"{file_stem(work.history.name)}.csv"
        refuse_overwriting(path, self._inputs)
        if path.exists() and sha256(path) != work.history.saved:
            raise InputError(
                f"{path} is not as this alternative last saved it, and was left alone. Move it "
                "away, or rename the alternative."
            )
        write_csv(self.ground.proposal(self.alternative), path)
        self._file.keep(work.with_history(work.history.changed(saved=sha256(path))))
        return path

    def _save_folder(self) -> Path:
        out = self.folder / file_stem(self._file.work.history.name)
        self._report("Reviewing the plan", 0.0)
        with self._collecting:
            return saving.write_folder(
                self._scenario, self.ground, self.alternative, out, self._workers, self._report
            )
