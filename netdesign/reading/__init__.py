"""Files as people save them, read into tables."""

from netdesign.reading.paths import resolve_path
from netdesign.reading.sources import read_table
from netdesign.reading.table import Table
from netdesign.reading.toml_text import read_toml

__all__ = ["Table", "read_table", "read_toml", "resolve_path"]
