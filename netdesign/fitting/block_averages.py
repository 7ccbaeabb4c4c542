"""Averages of the field over polygons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from netdesign.arrays import Floats
from netdesign.errors import DataWarning, InputError, warn
from netdesign.fitting.predictions import Summariser
from netdesign.fitting.trend import Trend
from netdesign.geometry import sampling
from netdesign.geometry.frame import Frame
from netdesign.inputs.region import Region, named_parts
from netdesign.models.blas import threads_for
from netdesign.models.locations import Predictands
from netdesign.models.prediction.distributions import warn_of_patches
from netdesign.text import listed

_SIMULATIONS = 4000


@dataclass(frozen=True)
class Blocks:
    """Polygons as runs of evenly spread points: their table coordinates, trend rows and counts."""

    xy: Floats
    trend: Floats
    sizes: list[int]

    @classmethod
    def within(cls, shapes: dict[str, shapely.Geometry], trend: Trend, count: int) -> Blocks:
        """Spread about `count` points over each shape, leaving out those without covariates."""
        spread = [sampling.spread(shape, count) for shape in shapes.values()]
        xy = trend.frame.from_plane(np.vstack(spread))
        rows = trend.matrix(xy)
        known = np.isfinite(rows[:, 0])
        block = np.repeat(np.arange(len(spread)), [len(points) for points in spread])
        sizes, names = np.bincount(block[known], minlength=len(spread)), np.array(list(shapes))
        if not sizes.all():
            raise InputError(
                f"The blocks {listed(names[sizes == 0])} {trend.unknown_text}. Leave them out "
                "with `where`."
            )
        if not known.all():
            warn(
                f"Parts of the blocks {listed(names[np.unique(block[~known])])} "
                f"{trend.unknown_text}, and are left out of their averages.",
                DataWarning,
            )
        return cls(xy[known], rows[known], sizes.tolist())

    def targets(self, frame: Frame) -> Predictands:
        """Return one target per block."""
        return Predictands(frame.to_space(self.xy), self.trend).averaged(self.sizes)


def block_averages(
    summarise: Summariser, trend: Trend, region: Region, by: str | None, seed: int
) -> pd.DataFrame:
    """Return the summaries of each block's mean signal, indexed by name.

    Without a transform a block is a target like any other. With one, the mean in the data's units
    is not a function of the transformed mean, so it comes from conditional simulation.
    """
    frame = trend.frame
    shapes = {"region": region.in_plane(frame)} if by is None else named_parts(region, frame, by)
    if by is not None and region.exclusions:
        whole = region.in_plane(frame)
        shapes = {name: part for name, shape in shapes.items() if (part := shape & whole).area}
    blocks = Blocks.within(shapes, trend, int(np.clip(10_000 // len(shapes), 100, 800)))
    with threads_for():
        if summarise.transform.power is None:
            columns, patched = summarise(blocks.targets(frame))
            warn_of_patches(patched)
        else:
            columns = _simulated(summarise, blocks, frame, seed)
    return pd.DataFrame(columns, index=pd.Index(list(shapes), name="name"))


def _simulated(summarise: Summariser, blocks: Blocks, frame: Frame, seed: int) -> dict[str, Floats]:
    predictor, options, rng = summarise.predictor, summarise.options, np.random.default_rng(seed)
    points = Predictands(frame.to_space(blocks.xy), blocks.trend)
    runs = np.split(np.arange(len(points)), np.cumsum(blocks.sizes)[:-1])
    draws = (predictor.simulate(points[rows], _SIMULATIONS, rng) for rows in runs)
    means = np.array([summarise.transform.inverse(each).mean(axis=1) for each in draws])
    # As at points, the far tails of a back-transformed Student t are kept out of the moments.
    trimmed = np.clip(means, *np.quantile(means, [0.001, 0.999], axis=1, keepdims=True))
    columns = {"mean": trimmed.mean(axis=1), "sd": trimmed.std(axis=1)}
    columns |= {name: np.quantile(means, p, axis=1) for name, p in options.probabilities.items()}
    if options.threshold is not None:
        columns["exceedance"] = (means > options.threshold).mean(axis=1)
    return columns
