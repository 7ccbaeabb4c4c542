"""A scenario, and the commands that it can carry out."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from netdesign.errors import InputError
from netdesign.inputs.points import Points, PointsLike, as_points
from netdesign.models.progress import Listener
from netdesign.outputs.ownership import refuse_overwriting
from netdesign.outputs.tables import write_csv
from netdesign.planning.joint_review import stacked
from netdesign.planning.several import surviving
from netdesign.reading import resolve_path
from netdesign.results import Results
from netdesign.scenario.check import check
from netdesign.scenario.run import run
from netdesign.scenario.setup import Setup

__all__ = ["Scenario"]


class Scenario(Setup):
    """A validated scenario. Files are read, and models fitted, when they are first needed.

    Parameters
    ----------
    path : path
        The TOML file; the paths in it are relative to it.
    overrides : mapping, optional
        Values by dotted key, such as ``{"design.add": 5}``.
    """

    def check(self) -> dict[str, dict[str, str]]:
        """Read every input, and return what was understood, by section. Nothing is fitted."""
        return check(self)

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        listener: Listener | None = None,
    ) -> Results:
        """Fit, design, map and report into `out`, by default ``results`` beside the scenario.

        `listener` is told the name of each stage and the fraction of it that is done. The
        results of an interrupted search go into a folder within `out` if that holds a finished run.

        Parameters
        ----------
        out
            The folder to write.
        workers
            Local workers; by default one per core.
        scheduler
            A Dask scheduler's address or client, in place of local workers.
        listener
            Is told each stage's name and the fraction done.
        """
        return run(
            self,
            self.path.parent / "results" if out is None else Path(out),
            workers,
            scheduler,
            listener,
        )

    def predict(
        self,
        points: PointsLike,
        out: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """Predict at points as ``[prediction]`` says, after their own id and coordinate columns.

        With ``[binary]`` the table also holds ``probability`` and ``probability_se``. With
        several variables it has a row for each ``variable`` and point.
        The table is also written to the CSV file `out`, if that is given and is not an input.

        Parameters
        ----------
        points
            `Points`, a file, a DataFrame, or an (m, 2) array in the stations' CRS.
        out
            A CSV file to write.
        workers
            Local workers; by default one per core.
        """
        sources, is_file = self.sources, isinstance(points, str | os.PathLike)
        located = as_points(points, sources.frame, sources.stations)
        target = None if out is None else Path(out).expanduser()
        if target is not None:
            named = [resolve_path(points)] if is_file else []
            refuse_overwriting(target, [self.path, *sources.named_files(), *named])
            if target.suffix.lower() != ".csv":
                raise InputError(f"The predictions are a CSV file, so {target} must end in .csv.")
        if self.has_several:
            steps = {
                name: partial(each.predict, points, workers=workers)
                for name, each in self.readable.items()
            }
            table = stacked(surviving(steps)[0])
        else:
            table = self._predicted(located, workers)
        if target is not None:
            write_csv(table, target)
        return table

    def _predicted(self, located: Points, workers: int | None) -> pd.DataFrame:
        table = pd.DataFrame(located.xy, columns=["x", "y"])
        if self.has_values or self.occurrence is None:
            table = self.field.predict(located, workers=workers, **self.prediction)
        if self.occurrence is not None:
            table = table.assign(**self.occurrence.summaries(located.xy, located))
        headers = {
            role: name
            for role, name in located.columns.items()
            if isinstance(name, str) and name not in table.columns[2:]
        }
        if located.ids is not None:
            table.insert(0, "id", located.ids)
        return table.rename(columns=headers)
