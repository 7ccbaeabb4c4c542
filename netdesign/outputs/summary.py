"""Writing ``summary.json``, which holds all that the report says as data."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

from netdesign.figures.plain import Section, plain
from netdesign.outputs.ownership import sha256
from netdesign.outputs.tables import write_whole

FORMAT = 1


def write_summary(summary: Section, path: Path) -> None:
    """Write strict JSON."""
    text = json.dumps(plain(summary), indent=1, ensure_ascii=False, allow_nan=False)
    # A file name that is not valid Unicode comes out as JSON's own escapes.
    write_whole(f"{text}\n".encode(errors="backslashreplace"), path)


def checksums(inputs: Mapping[str, Path]) -> Section:
    """Return each input's SHA-256; a Shapefile's parts each have their own."""
    sums = {}
    for name, path in inputs.items():
        parts = (
            [path.with_suffix(suffix) for suffix in (".dbf", ".prj")]
            if path.suffix == ".shp"
            else []
        )
        for part in (path, *parts):
            if part.is_file():
                key = name if part is path else name.removesuffix(".shp") + part.suffix
                sums[key] = {"sha256": sha256(part)}
    return sums
