"""The summary and the report of a folder whose other files are written."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from netdesign.errors import NetdesignWarning
from netdesign.figures.plain import Section
from netdesign.outputs.ownership import SUMMARY, sha256
from netdesign.outputs.summary import checksums, write_summary
from netdesign.scenario.setup import Setup
from netdesign.scenario.summary import header


def save_summary(scenario: Setup, folder: Path, sections: Section, coming: Sequence[str]) -> None:
    """Write ``summary.json``; `coming` are the outputs that will follow it."""
    files = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    summary = header(scenario) | sections
    summary |= {
        "warning_kinds": [
            getattr(each, "category", NetdesignWarning).__name__ for each in summary["warnings"]
        ],
        "inputs": checksums({scenario.path.name: scenario.path, **scenario.sources.paths}),
        "outputs": sorted({*files, SUMMARY, *coming}),
        "table_checksums": {
            name: sha256(folder / name) for name in sorted(files) if name.endswith(".csv")
        },
    }
    write_summary(summary, folder / SUMMARY)
