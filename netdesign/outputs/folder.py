"""An output folder that changes only when a run has succeeded."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Self

from netdesign.errors import InputError
from netdesign.figures.findings import MAP_VARIABLES

#: Every name that a run may write. No other file in the folder is ever touched.
OUTPUT_NAMES = (
    "sites.csv",
    "sites.geojson",
    "sites.gpkg",
    "backups.csv",
    "blocks.csv",
    "maps.nc",
    *(f"{name}.tif" for name in MAP_VARIABLES),
    "report.html",
    "summary.json",
)

_STAGING_PREFIX = ".netdesign-staging-"
_ABANDONED_AFTER = 86_400


def refuse_overwriting(target: Path, inputs: Iterable[Path]) -> None:
    """Raise `InputError` if `target` is one of the inputs, by whatever name or link."""
    # Resolved first: "new/.." does not exist yet, but will once the folders are made.
    real = Path(os.path.realpath(target))
    for source in inputs:
        if real.exists() and source.exists() and real.samefile(source):
            raise InputError(
                f"The output {target} would overwrite the input {source.name}. Choose another "
                "--out."
            )


class OutputFolder:
    """Gives a `staging` folder to write in, whose files replace the outputs on a clean exit."""

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self._path, sources = path.expanduser(), list(inputs)
        for name in OUTPUT_NAMES:
            refuse_overwriting(self._path / name, sources)
            if (self._path / name).is_dir():
                raise InputError(
                    f"{self._path / name} is a folder, where an output must go. Choose another "
                    "--out."
                )

    def __enter__(self) -> Self:
        self._created = not self._path.exists()
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            for left in self._path.glob(f"{_STAGING_PREFIX}*"):
                if time.time() - left.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(left, ignore_errors=True)
            self.staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=self._path))
        except OSError as error:
            raise InputError(
                f"The folder {self._path} cannot be written ({error.strerror}). Choose another "
                "--out."
            ) from None
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            if kind is None:
                self._publish()
        finally:
            shutil.rmtree(self.staging, ignore_errors=True)
            if self._created and not any(self._path.iterdir()):
                self._path.rmdir()

    def _publish(self) -> None:
        """Swap the new files in, the summary last; if one fails, put the earlier ones back."""
        new = [name for name in OUTPUT_NAMES if (self.staging / name).exists()]
        stale = [name for name in self._earlier_outputs() if name not in new]
        saved, replaced = self.staging / "earlier", []
        saved.mkdir()
        try:
            for name in new:
                if (target := self._path / name).exists():
                    _keep_copy(target, saved / name)
                os.replace(self.staging / name, target)
                replaced.append(name)
        except BaseException as error:
            for name in replaced:
                if (saved / name).exists():
                    os.replace(saved / name, self._path / name)
                else:
                    (self._path / name).unlink()
            if isinstance(error, OSError):
                raise InputError(
                    f"{target} cannot be replaced ({error.strerror}). Close it in other programs, "
                    "and run again."
                ) from None
            raise
        for name in stale:
            (self._path / name).unlink(missing_ok=True)

    def _earlier_outputs(self) -> list[str]:
        """Return the files that the last run here wrote, so that none outlives its plan."""
        try:
            listed = json.loads((self._path / "summary.json").read_text(encoding="utf-8"))[
                "outputs"
            ]
            return [name for name in OUTPUT_NAMES if name in listed]
        except (OSError, ValueError, KeyError, TypeError):
            return []


def _keep_copy(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:  # Not every file system has hard links.
        shutil.copy2(source, copy)
