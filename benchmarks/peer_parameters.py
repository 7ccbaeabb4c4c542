"""The conversions in docs/other-packages.md, checked by kriging with each package.

gstat needs R; without Rscript its rows are left out.
"""

from __future__ import annotations

import shutil
import subprocess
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


def gstat(model: str, length: float = LENGTH, more: str = "") -> np.ndarray:
    def vector(values: np.ndarray) -> str:
        return f"c({', '.join(map(repr, values.tolist()))})"

    program = f"""
        sites <- data.frame(x = {vector(SITES[:, 0])}, y = {vector(SITES[:, 1])})
        sites$v <- {vector(VALUES)}
        targets <- data.frame(x = {vector(TARGETS[:, 0])}, y = {vector(TARGETS[:, 1])})
        model <- gstat::vgm({SILL}, "{model}", {length}, {NUGGET}{more})
        found <- gstat::krige(v ~ 1, ~ x + y, sites, targets, model, debug.level = 0)
        cat(sprintf("%.17g", c(found$var1.pred, found$var1.var)))
    """
    done = subprocess.run(
        ["Rscript", "-"], input=program, capture_output=True, text=True, check=True
    )
    return np.array(done.stdout.split(), dtype=float).reshape(2, -1)


def gstat_pairs() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for theirs, family in {"Exp": "exponential", "Sph": "spherical", "Gau": "gaussian"}.items():
        yield f"gstat {theirs}", gstat(theirs), ours(family, range=LENGTH)
    kappa = f", kappa = {SHAPE}"
    for theirs, length in {"Mat": 2 * LENGTH * SHAPE**0.5, "Ste": LENGTH}.items():
        matern = ours("matern", range=length, smoothness=SHAPE)
        yield f"gstat {theirs}", gstat(theirs, more=kappa), matern
    power = ours("exponential_power", range=LENGTH, power=SHAPE)
    yield "gstat Exc", gstat("Exc", more=kappa), power
    yield "gstat Pow", gstat("Pow", SHAPE), ours("power_law", power=SHAPE)
    yield (
        "gstat anisotropy",
        gstat("Sph", more=f", anis = c({STRETCHED['angle']}, {RATIO})"),
        ours("spherical", STRETCHED, range=LENGTH * np.sqrt(RATIO)),
    )


def pairs() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    if shutil.which("Rscript"):
        yield from gstat_pairs()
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
