"""What the benchmarks share: data sets, options, tables and replicates."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import netdesign as nd
from netdesign.workers import open_pool

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"

warnings.simplefilter("ignore", nd.NetdesignWarning)


def parser(description: str | None, data: bool = False) -> argparse.ArgumentParser:
    """Return a parser; with `data`, it asks for the data sets that are not distributed."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    if data:
        options.add_argument(
            "--data", type=Path, help="a folder holding hunter_valley/ and epa_pm25_2024/"
        )
    return options


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def replicate(function: Callable[[Any, int], Any], setting: Any, count: int) -> np.ndarray:
    """Return ``function(setting, seed)`` for `count` seeds, computed on all cores."""

    def quietly(shared: Any, seed: int) -> Any:
        warnings.simplefilter("ignore", nd.NetdesignWarning)
        return function(shared, seed)

    with open_pool() as pool:
        return np.array(list(pool.map(quietly, pool.share(setting), range(count))))


def with_error(values: np.ndarray, digits: int = 3, factor: float = 1.0) -> str:
    """Write the mean of replicates with its standard error."""
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{factor * values.mean():.{digits}f} ± {factor * error:.{digits}f}"


def complete_pm25(data: Path) -> nd.Stations:
    """Return the 860 US PM2.5 sites with a complete year."""
    path = data / "epa_pm25_2024" / "sites_conus.csv"
    return nd.Stations.read(path, value="pm25", id="site", crs="EPSG:4326", where={"complete": "Y"})
