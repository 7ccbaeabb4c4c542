"""The conversions in docs/other-packages.md, checked by kriging with PyKrige and GSTools."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import gstools as gs
import numpy as np
from common import print_table
from pykrige import OrdinaryKriging

import netdesign as nd

SILL, LENGTH, NUGGET, SHAPE, ANGLE, RATIO = 2.0, 30.0, 0.3, 1.4, 25.0, 0.4
rng = np.random.default_rng(1)
SITES, TARGETS, VALUES = rng.uniform(0, 100, (30, 2)), rng.uniform(0, 100, (50, 2)), rng.random(30)
STRETCHED = {"angle": 90 - ANGLE, "ratio": RATIO}


def ours(family: str, anisotropy: Any = False, **fixed: float) -> np.ndarray:
    fixed |= {"nugget": NUGGET, "scale" if family == "power_law" else "variance": SILL}
    model = nd.SpatialModel(family, fixed=fixed, anisotropy=anisotropy)
    field = model.fit(nd.Stations.from_arrays(SITES, VALUES))
    table = field.predict(TARGETS, method="plug_in", of="measurement")
    return np.array([table["mean"], table["sd"] ** 2])


def pykrige(model: str, parameters: Any = None, **options: float) -> np.ndarray:
    parameters = parameters or {"psill": SILL, "range": LENGTH, "nugget": NUGGET}
    kriging = OrdinaryKriging(*SITES.T, VALUES, model, parameters, **options)
    return np.array(kriging.execute("points", *TARGETS.T))


def gstools(family: type, **options: float) -> np.ndarray:
    model = family(dim=2, var=SILL, len_scale=LENGTH, nugget=NUGGET, **options)
    return np.array(gs.krige.Ordinary(model, SITES.T, VALUES)(TARGETS.T))


def pairs() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    third, stretched = LENGTH / 3, LENGTH * np.sqrt(RATIO)
    power = {"scale": SILL, "exponent": SHAPE, "nugget": NUGGET}
    tilted = {"anisotropy_angle": ANGLE, "anisotropy_scaling": 1 / RATIO}
    yield "PyKrige exponential", pykrige("exponential"), ours("exponential", range=third)
    yield (
        "… as a list",
        pykrige("exponential", [SILL + NUGGET, LENGTH, NUGGET]),
        ours("exponential", range=third),
    )
    yield "PyKrige spherical", pykrige("spherical"), ours("spherical", range=LENGTH)
    yield "PyKrige gaussian", pykrige("gaussian"), ours("gaussian", range=4 * LENGTH / 7)
    yield "PyKrige power", pykrige("power", power), ours("power_law", power=SHAPE)
    yield (
        "PyKrige anisotropy",
        pykrige("spherical", **tilted),
        ours("spherical", STRETCHED, range=stretched),
    )
    yield "GSTools Exponential", gstools(gs.Exponential), ours("exponential", range=LENGTH)
    yield "GSTools Spherical", gstools(gs.Spherical), ours("spherical", range=LENGTH)
    yield "GSTools Gaussian", gstools(gs.Gaussian), ours("gaussian", range=2 * LENGTH / np.pi**0.5)
    yield (
        "GSTools Stable",
        gstools(gs.Stable, alpha=SHAPE),
        ours("exponential_power", range=LENGTH, power=SHAPE),
    )
    yield (
        "GSTools Matern",
        gstools(gs.Matern, nu=SHAPE),
        ours("matern", range=2 * LENGTH, smoothness=SHAPE),
    )
    yield (
        "GSTools anisotropy",
        gstools(gs.Spherical, anis=RATIO, angles=np.radians(ANGLE)),
        ours("spherical", STRETCHED, range=stretched),
    )


if __name__ == "__main__":
    print_table(
        ["model", "largest difference in the mean", "in the variance"],
        ([name, *(f"{gap:.0e}" for gap in abs(a - b).max(axis=1))] for name, a, b in pairs()),
    )
