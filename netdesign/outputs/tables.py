"""CSV files whose text stays text in a spreadsheet."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from netdesign.errors import InputError

# What a spreadsheet would run as a formula, and text that only looks already guarded.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guarded(cell: Any) -> Any:
    """Put an apostrophe before text that looks like a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(cell: Any) -> Any:
    """Undo `guarded`."""
    return (
        cell[1:]
        if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell[1:])
        else cell
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write plain UTF-8 with full precision; the file appears whole or not at all."""
    text = [name for name in table.columns if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(guarded) for name in text})
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # With CRLF the writer quotes cells that hold either line break, so that none splits a row.
        safe.to_csv(partial, index=False, encoding="utf-8", lineterminator="\r\n")
        os.replace(partial, path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Choose another --out."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()
