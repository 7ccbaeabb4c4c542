"""What the benchmarks share: data sets, options, tables and replicates."""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import netdesign as nd
from netdesign.workers import open_pool

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"

warnings.simplefilter("ignore", nd.NetdesignWarning)


def parser(
    description: str | None, data: bool = False, cache: bool = False
) -> argparse.ArgumentParser:
    """Return a parser; with `data`, it asks for the data sets that are not distributed."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    if data:
        options.add_argument(
            "--data",
            type=Path,
            help="a folder with a subfolder for each data set; see docs/evidence.md",
        )
    if cache:
        options.add_argument("--cache", type=Path, help="a folder that keeps finished rows")
        options.add_argument("--workers", type=int, help="processes; by default one per core")
    return options


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def replicate(
    function: Callable[[Any, int], Any], setting: Any, count: int, workers: int | None = None
) -> np.ndarray:
    """Return ``function(setting, seed)`` for `count` seeds, by default on all cores."""

    def quietly(shared: Any, seed: int) -> Any:
        warnings.simplefilter("ignore", nd.NetdesignWarning)
        return function(shared, seed)

    with open_pool(workers) as pool:
        return np.array(list(pool.map(quietly, pool.share(setting), range(count))))


def remembered(cache: Path | None, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Return a row's replicates, from the folder `cache` if an earlier run left them there."""
    if cache is None:
        return compute()
    path = cache / (re.sub(r"[^\w.]+", "-", name) + ".npy")
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, compute())
    return np.load(path)


def with_error(values: np.ndarray, digits: int = 3, factor: float = 1.0) -> str:
    """Write the mean of replicates with its standard error."""
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{factor * values.mean():.{digits}f} ± {factor * error:.{digits}f}"


def ratio_with_error(values: np.ndarray, baseline: np.ndarray) -> str:
    """Write by how many percent the mean of replicates exceeds that of paired ones."""
    ratio = values.mean() / baseline.mean()
    error = np.std(values - ratio * baseline, ddof=1) / np.sqrt(len(values)) / baseline.mean()
    return f"{100 * (ratio - 1):+.1f} ± {100 * error:.1f}"


def measured(data: Path, elements: Sequence[str]) -> dict[str, tuple[nd.Stations, str]]:
    """Return five measured networks and some elements in Kola moss, each with its transform."""
    read = nd.Stations.read
    ozone = read(SCENARIOS / "midwest_ozone/ozone_daily.csv", value="ozone", time="date", crs=4326)
    rain = read(data / "north_american_rainfall/stations.csv", value="precip", crs=4326)
    moss = data / "kola_moss/stations.csv"
    return {
        "rainfall, log": (rain, "log"),
        "US PM2.5": (complete_pm25(data), "none"),
        "Walker Lake V": (read(data / "walker_lake/points.csv", value="V", crs="local"), "none"),
        "Meuse zinc, log": (read(SCENARIOS / "meuse/stations.csv", value="zinc", crs=28992), "log"),
        "ozone means": (nd.Stations.from_arrays(ozone.xy, ozone.values, crs=4326), "none"),
        **{f"Kola {each}, log": (read(moss, value=each, crs="local"), "log") for each in elements},
    }


def complete_pm25(data: Path) -> nd.Stations:
    """Return the 860 US PM2.5 sites with a complete year."""
    path = data / "epa_pm25_2024" / "sites_conus.csv"
    return nd.Stations.read(path, value="pm25", id="site", crs="EPSG:4326", where={"complete": "Y"})
