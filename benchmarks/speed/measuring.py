"""Time and peak memory of a job in a process of its own."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

Row = list[str]


@dataclass(frozen=True)
class Measured:
    """Seconds, the peak resident memory of the whole process tree in bytes, and what it printed."""

    seconds: float
    memory: int
    output: Any

    @property
    def time(self) -> str:
        """The seconds, for a table."""
        return f"{self.seconds:.3g} s"

    def row(self, job: str, against: str = "", ratio: str = "", check: str = "") -> Row:
        """Return a row of the table."""
        return [job, self.time, f"{self.memory / 1e6:,.0f} MB", against, ratio, check]


def command(*arguments: Any) -> Measured:
    """Measure a whole process, from its start to its exit."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, arguments)), stdout=output, stderr=errors)
        tree, looks = [process], 0
        while process.poll() is None:
            # Looking takes processor time from the job, so it is done sparingly.
            with suppress(psutil.Error):
                if looks % 50 == 25:
                    tree = [process, *process.children(recursive=True)]
                if looks % 5 == 0:
                    peak = max(peak, sum(member.memory_info().rss for member in tree))
            looks += 1
            time.sleep(0.01)
        seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(errors.read()[-2000:])
        return Measured(seconds, peak, output.read())


def self_timed(*arguments: Any) -> Measured:
    """Measure a process whose last line is JSON with the ``seconds`` that its job took."""
    whole = command(*arguments)
    said = json.loads(whole.output.strip().splitlines()[-1])
    return Measured(said["seconds"], whole.memory, said)


def job(name: str, *arguments: Any) -> Measured:
    """Measure one of the functions in jobs.py."""
    return self_timed(sys.executable, Path(__file__).with_name("jobs.py"), name, *arguments)


def fastest(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least time of several calls, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def missing(what: str) -> None:
    """Say what is left out."""
    print(f"Left out: {what}", file=sys.stderr)
