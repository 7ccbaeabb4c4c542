"""Data and builders that several test modules use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from netdesign.models.covariances.families import as_covariance
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.covariances.matern import Matern
from netdesign.models.covariances.powers import Exponential, ExponentialPower, PowerLaw

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ROOT / "scenarios"
FAMILIES = {
    "exponential": Exponential,
    "exponential_power": ExponentialPower,
    "matern": Matern,
    "power_law": PowerLaw,
}
EXAMPLE_VALUES = {
    "exponential": {"variance": 1.5, "range": 0.3},
    "exponential_power": {"variance": 1.5, "range": 0.3, "power": 1.4},
    "matern": {"variance": 1.5, "range": 0.3, "smoothness": 1.3},
    "power_law": {"scale": 2.0, "power": 1.2},
    "spherical": {"variance": 1.5, "range": 0.6},
    "gaussian": {"variance": 1.5, "range": 0.3},
    "exponential + matern": {
        "variance": 1.5,
        "share_1": 0.3,
        "range_1": 0.1,
        "range_2": 0.5,
        "smoothness_2": 1.3,
    },
    "spherical + gaussian + exponential": {
        "variance": 1.5,
        "share_1": 0.3,
        "share_2": 0.6,
        "range_1": 0.6,
        "range_2": 0.3,
        "range_3": 1.0,
    },
}
ALL_FAMILIES = list(EXAMPLE_VALUES)


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def meuse():
    """The stations, and the five grid rows of the reference values."""
    grid = pd.read_csv(SCENARIOS / "meuse" / "grid.csv")
    rows = np.array(reference("meuse")["rows"]) - 1
    return pd.read_csv(SCENARIOS / "meuse" / "stations.csv"), grid.iloc[rows]


def example_kernel(family="exponential", nugget=0.15, estimated=None):
    values = {**EXAMPLE_VALUES[family], "nugget": nugget}
    return Kernel(as_covariance(family), values, tuple(values) if estimated is None else estimated)


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def covariance_matrix(kernel, points):
    signal = kernel.between(points, points).value
    return signal + kernel.nugget * np.eye(len(points))


def simulate(kernel, points, rng):
    """Draw measurements; a power law is drawn as increments."""
    centring = np.eye(len(points)) - kernel.covariance.intrinsic / len(points)
    matrix = centring @ covariance_matrix(kernel, points) @ centring
    return rng.multivariate_normal(np.full(len(points), 5.0), matrix, method="eigh")


def loopback_cluster(count):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )
