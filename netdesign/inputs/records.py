"""The columns that change from one record of a station to the next."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from netdesign.arrays import Floats, Indices
from netdesign.reading.table import Cells, Table

__all__ = ["RecordColumns"]


@dataclass(frozen=True)
class RecordColumns:
    """Columns as they were read; each reading has its row in `table` and its record."""

    table: Table
    row_of: Indices
    record_of: Indices

    def numbers(self, header: str) -> Floats:
        """Return the mean of each record's rows."""
        readings = pd.Series(self.table.numbers(header)[self.row_of])
        return readings.groupby(self.record_of).mean().to_numpy()

    def labels(self, header: str) -> Cells:
        """Return the first text of each record's rows."""
        readings = pd.Series(self.table.labels(header)[self.row_of], dtype=object)
        return readings.groupby(self.record_of).first().to_numpy(object, na_value=None)
