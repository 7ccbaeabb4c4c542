"""How well the space-time model recovers station means that lost their high-ozone days.

Run ``python benchmarks/gap_filling.py``; add ``--large`` to time 1,000 stations × 366 days.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Transformer
from scipy.spatial.distance import cdist

from netdesign.arrays import Floats, Indices
from netdesign.models.supporting.space_time import fit_space_time

OZONE = Path(__file__).resolve().parents[1] / "scenarios" / "midwest_ozone" / "ozone_daily.csv"
DELETED_DAYS = 22
REPEATS = 10


def read_ozone() -> tuple[Floats, Floats]:
    """Return stations × days in ppb, and Earth-centred coordinates in km."""
    table = pd.read_csv(OZONE)
    sites = table.groupby("station")[["lon", "lat"]].first()
    geocentric = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    points = geocentric.transform(sites["lon"], sites["lat"], np.zeros(len(sites)))
    values = table.pivot(index="station", columns="date", values="ozone")
    return values.to_numpy(), np.column_stack(points) / 1000


def days_to_delete(rule: str, values: Floats, station: int, rng: np.random.Generator) -> Indices:
    if rule == "network's highest":
        return np.argsort(np.nanmean(values, axis=0))[-DELETED_DAYS:]
    if rule == "station's highest":
        return np.argsort(values[station])[-DELETED_DAYS:]
    if rule == "one outage":
        return rng.integers(values.shape[1] - DELETED_DAYS) + np.arange(DELETED_DAYS)
    return rng.permutation(values.shape[1])[:DELETED_DAYS]


def rms(errors: list[Floats]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def deletion_trial(rule: str, values: Floats, points: Floats) -> dict[str, float]:
    rng = np.random.default_rng(1)
    complete = np.flatnonzero(np.isfinite(values).all(axis=1))
    plain, filled, equal, scores, steps, seconds = [], [], [], [], [], []
    for _ in range(REPEATS):
        thinned = rng.choice(complete, len(complete) // 3, replace=False)
        records, truth = values.copy(), values[thinned].mean(axis=1)
        for station in thinned:
            records[station, days_to_delete(rule, values, station, rng)] = np.nan
        began = time.process_time()
        fit = fit_space_time(records, points)
        means, variances = fit.period_mean()
        seconds.append(time.process_time() - began)
        steps.append((fit.iterations, fit_space_time(records, points, accelerate=False).iterations))
        additive = fit_space_time(records, points, unequal_amplitudes=False)
        plain.append(np.nanmean(records[thinned], axis=1) - truth)
        filled.append(means[thinned] - truth)
        equal.append(additive.station_effects[thinned] - truth)
        scores.append(filled[-1] / np.sqrt(variances[thinned]))
    return {
        "RMSE of plain means, ppb": rms(plain),
        "RMSE of EM means, ppb": rms(filled),
        "  with equal amplitudes": rms(equal),
        "times closer": rms(plain) / rms(filled),
        "  in the worst repeat": min(
            rms([a]) / rms([b]) for a, b in zip(plain, filled, strict=True)
        ),
        "EM steps, accelerated": np.mean(steps, axis=0)[0],
        "EM steps, plain": np.mean(steps, axis=0)[1],
        "repeats with fewer steps": sum(fast < slow for fast, slow in steps),
        "RMS of error / stated sd": rms(scores),
        "coverage of 95% intervals": float(np.mean(np.abs(scores) < 1.96)),
        "CPU seconds per fit": float(np.median(seconds)),
    }


def sparse_schedule(values: Floats, points: Floats) -> None:
    """Count steps where EM is slow, because most of the records are missing."""
    records = np.where(np.random.default_rng(1).random(values.shape) < 2 / 3, np.nan, values)
    fast, slow = (fit_space_time(records, points, accelerate=on).iterations for on in (True, False))
    print(f"Two thirds of all records deleted: {fast} EM steps accelerated, {slow} plain")


def time_large_network() -> None:
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 1000, (1000, 2))
    covariance = 60 * np.exp(-cdist(points, points) / 200) + 20 * np.eye(1000)
    values = np.linalg.cholesky(covariance) @ rng.normal(size=(1000, 366))
    values += rng.normal(50, 5, (1000, 1)) + rng.normal(1, 0.1, (1000, 1)) * rng.normal(0, 12, 366)
    values[rng.random(values.shape) < 0.1] = np.nan
    began = time.process_time()
    fit = fit_space_time(values, points)
    fit.period_mean()
    print(f"1,000 × 366 with 10% gaps: {time.process_time() - began:.1f} CPU seconds\n{fit}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="time a large simulated network")
    if parser.parse_args().large:
        time_large_network()
        return
    values, points = read_ozone()
    rules = ["network's highest", "station's highest", "random", "one outage"]
    print(f"{DELETED_DAYS} days deleted from a third of the complete stations, {REPEATS} repeats")
    print(
        pd.DataFrame({rule: deletion_trial(rule, values, points) for rule in rules})
        .round(2)
        .to_string()
    )
    sparse_schedule(values, points)


if __name__ == "__main__":
    main()
