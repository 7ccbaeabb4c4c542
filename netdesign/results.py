"""The outputs of a run, loaded back."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from netdesign.errors import InputError
from netdesign.outputs.summary import FORMAT
from netdesign.outputs.tables import unguarded

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Results"]

_TEXT_COLUMNS = ("id", "action", "moved_from", "nearest_site")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """An output folder; open one with `Results.load`.

    Attributes
    ----------
    folder : pathlib.Path
    summary : dict
        The content of ``summary.json``.
    """

    folder: Path
    summary: dict[str, Any]

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Results:
        """Open the folder that a run wrote."""
        path = Path(folder).expanduser() / "summary.json"
        try:
            summary = json.loads(path.read_text(encoding="utf-8"))
            written = summary["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is missing or is not a run's summary. Give a run's output folder."
            ) from None
        if written != FORMAT:
            raise InputError(
                f"{path} has format {written!r}, but this netdesign reads {FORMAT}. Upgrade netdesign."
            )
        return cls(path.parent, summary)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r}: {', '.join(self.summary['outputs'])})"

    @property
    def sites(self) -> pd.DataFrame:
        """The table of ``sites.csv``, with ids as they were given."""
        table = pd.read_csv(
            self.folder / "sites.csv",
            dtype=dict.fromkeys(_TEXT_COLUMNS, str),
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
        )
        return table.assign(
            **{name: table[name].map(unguarded) for name in _TEXT_COLUMNS if name in table}
        )

    @property
    def maps(self) -> xr.Dataset:
        """The maps, read from ``maps.nc`` as they are used."""
        import xarray as xr

        if "maps.nc" not in self.summary["outputs"]:
            raise InputError(
                f"The run in {self.folder} made no maps. Enable [map], and run it again."
            )
        return xr.open_dataset(self.folder / "maps.nc", engine="h5netcdf")
