"""The named alternatives with their histories, kept in a file after every change."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError, model_validator

from netdesign.errors import DataWarning, InputError, warn
from netdesign.explorer.alternative import Alternative, Record
from netdesign.outputs.tables import write_whole

_STEPS_KEPT = 100
_LONGEST_NAME = 60
# Windows keeps these names for devices, whatever their ending.
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def file_stem(name: str) -> str:
    """Return the name of an alternative's files, which holds no part of a path."""
    stem = re.sub(r"[\W_]+", "-", name.casefold()).strip("-") or "plan"
    return f"plan-{stem}" if _DEVICES.fullmatch(stem) else stem


class History(Record):
    """An alternative, with the steps that undo and redo lead to.

    `saved` is the checksum of the proposal that was last written for it.
    """

    name: str
    past: tuple[Alternative, ...] = ()
    present: Alternative = Alternative()
    future: tuple[Alternative, ...] = ()
    saved: str | None = None

    def then(self, step: Alternative) -> History:
        """Return the history after an edit."""
        if step == self.present:
            return self
        return self.changed(past=(*self.past, self.present)[-_STEPS_KEPT:], present=step, future=())

    def undone(self) -> History:
        """Return the history one step back, if there is one."""
        if not self.past:
            return self
        future = (self.present, *self.future)
        return self.changed(past=self.past[:-1], present=self.past[-1], future=future)

    def redone(self) -> History:
        """Return the history one step on, if there is one."""
        if not self.future:
            return self
        past = (*self.past, self.present)
        return self.changed(past=past, present=self.future[0], future=self.future[1:])


class Work(Record):
    """Every alternative; `revision` counts the changes, so that a stale page is found out."""

    format: Literal[1] = 1
    crs: str
    revision: int = 0
    histories: tuple[History, ...] = Field(default=(History(name="Plan A"),), min_length=1)
    chosen: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _has_the_chosen(self) -> Work:
        if self.chosen >= len(self.histories):
            raise ValueError("the chosen alternative is missing")
        return self

    @property
    def history(self) -> History:
        """The alternative that is being edited."""
        return self.histories[self.chosen]

    def with_history(self, history: History) -> Work:
        """Replace the alternative that is being edited."""
        before, after = self.histories[: self.chosen], self.histories[self.chosen + 1 :]
        return self.changed(histories=(*before, history, *after))

    def choosing(self, name: str) -> Work:
        """Turn to another alternative."""
        names = [each.name for each in self.histories]
        if name not in names:
            raise InputError(f"There is no alternative called '{name}'.")
        return self.changed(chosen=names.index(name))

    def beginning(self, name: str, start: Alternative) -> Work:
        """Turn to a new alternative."""
        history = History(name=_checked(name, self.histories), present=start)
        return self.changed(histories=(*self.histories, history), chosen=len(self.histories))

    def renaming(self, name: str) -> Work:
        """Rename the alternative that is being edited."""
        others = [each for each in self.histories if each is not self.history]
        return self.with_history(self.history.changed(name=_checked(name, others)))

    def deleting(self) -> Work:
        """Forget the alternative that is being edited; its saved files stay."""
        if len(self.histories) == 1:
            raise InputError("This is the only alternative. Begin another first.")
        others = tuple(each for each in self.histories if each is not self.history)
        return self.changed(histories=others, chosen=0)


def _checked(name: str, others: Collection[History]) -> str:
    name = " ".join(name.split())
    if not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(f"Give the alternative a name of 1 to {_LONGEST_NAME} characters.")
    for other in others:
        if file_stem(other.name) == file_stem(name):
            raise InputError(f"'{name}' would be saved over '{other.name}'. Choose another name.")
    return name


class WorkFile:
    """The `work` in a file, which another explorer of the same scenario may also write.

    `fitted` drops from an alternative what the scenario no longer has.
    """

    def __init__(self, path: Path, crs: str, fitted: Callable[[Alternative], Alternative]) -> None:
        self.path, self._crs, self._fitted = path, crs, fitted
        self._content: bytes | None = None
        self.work = Work(crs=crs)
        self.refresh()

    def refresh(self) -> None:
        """Read the file, if it is not as it was last read or written."""
        if not self.path.exists() or (content := self.path.read_bytes()) == self._content:
            return
        mend = "Move it away to start afresh, or choose another --out."
        try:
            work = Work.model_validate_json(content)
        except ValidationError:
            raise InputError(f"{self.path} is damaged, or not the explorer's. {mend}") from None
        if work.crs != self._crs:
            raise InputError(f"The sites in {self.path} are in {work.crs}, not {self._crs}. {mend}")
        self.work, self._content = self._for_todays_scenario(work), content
        if self.work != work:
            earlier = self.path.with_name(f"{self.path.stem}-{work.revision}.json")
            write_whole(content, earlier)
            warn(
                "The scenario has changed since these alternatives were made, so changes that no "
                f"longer apply were dropped. The earlier work is kept in {earlier}.",
                DataWarning,
            )

    def _for_todays_scenario(self, work: Work) -> Work:
        histories = tuple(
            each.changed(
                past=tuple(map(self._fitted, each.past)),
                present=self._fitted(each.present),
                future=tuple(map(self._fitted, each.future)),
            )
            for each in work.histories
        )
        return work.changed(histories=histories)

    def keep(self, work: Work) -> None:
        """Make this the work, once it is safely written."""
        if work != self.work:
            work = work.changed(revision=self.work.revision + 1)
            content = work.model_dump_json(exclude_defaults=True).encode()
            write_whole(content, self.path)
            self.work, self._content = work, content
