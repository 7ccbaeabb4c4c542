"""REML and ML under Vecchia's approximation, by Fisher scoring (Guinness 2021)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree

from netdesign.arrays import Floats
from netdesign.errors import NumericalError
from netdesign.models import progress
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.locations import Sites
from netdesign.models.neighbours.conditionals import Conditionals, Entries, level_of, restricted
from netdesign.models.neighbours.ordering import Neighbourhoods
from netdesign.models.neighbours.system import MOST_CONDITIONALS, NeighbourSystem

_PILOT_CONDITIONALS = 1200
_MOST_STEPS = 60
#: The gain in log-likelihood that a step must promise; the estimate is then within 0.05 errors.
_WORTH_A_STEP = 1e-3
_LONGEST_STEP = 1.5


class Expansion(NamedTuple):
    """The log-likelihood to second order around a point of a `SearchSpace`."""

    space: SearchSpace
    point: Floats
    value: float
    gradient: Floats
    information: Floats  #: net of a left-out amplitude
    factor: float  #: the best left-out amplitude
    log_factor_slopes: Floats

    def kernel_at(self, point: Floats) -> Kernel:
        """Return the kernel at a point near by, with its best amplitude to first order."""
        factor = self.factor * np.exp(self.log_factor_slopes @ (point - self.point))
        return self.space.kernel_at(point, float(factor))

    @property
    def curvature(self) -> Floats:
        """The information, with that of a uniform law over the bounds to keep it positive."""
        values, vectors = np.linalg.eigh(self.information)
        flat = np.diag(1 / (self.space.upper - self.space.lower) ** 2)
        return (vectors * np.maximum(values, 0)) @ vectors.T + flat

    def step(self) -> tuple[Floats, float]:
        """Return the best step within the bounds, and the gain that it promises."""
        space, curvature = self.space, self.curvature
        root = np.linalg.cholesky(curvature)
        limits = np.clip([space.lower, space.upper] - self.point, -_LONGEST_STEP, _LONGEST_STEP)
        goal = np.linalg.solve(root, self.gradient)
        step = scipy.optimize.lsq_linear(root.T, goal, tuple(limits), method="bvls").x
        return step, float(step @ (self.gradient - curvature @ step / 2))


def search_space(kernel: Kernel, sites: Sites, values: Floats, near: Neighbourhoods) -> SearchSpace:
    """Return the coordinates of a fit, from the few sites that settle their bounds."""
    points = sites.points
    distinct = np.unique(points @ [1, math.pi, math.e][: points.shape[1]], return_index=True)[1]
    gaps, partner = (each[:, -1] for each in KDTree(points[distinct]).query(points[distinct], k=2))
    closest = distinct[[gaps.argmin(), partner[gaps.argmin()] % len(distinct)]]
    ends = [*points.argmin(axis=0), *points.argmax(axis=0), sites.error_variance.argmax()]
    rows = np.unique([*near.order[:200], *closest, *ends])
    return SearchSpace(
        kernel, Sites.at(points[rows], None, sites.error_variance[rows]), values[rows]
    )


class NeighbourLikelihood:
    """The log-likelihood of `Likelihood`, from the conditionals of at most `most` sites."""

    def __init__(
        self, space: SearchSpace, system: NeighbourSystem, values: Floats, reml: bool, most: int
    ) -> None:
        self.space, self._reml, self.evaluations = space, reml, 0
        self._extent, contrasts = system.near.extent, system.contrasts
        self._conditionals = Conditionals(space.kernel, system.sites, system.near, most)
        self._columns = np.column_stack([contrasts.basis, contrasts.residuals(values)])
        self._count = contrasts.degrees if reml else len(values)

    def __call__(self, point: Floats, order: int = 1) -> Expansion:
        """Evaluate at a point; slopes and information are computed only if `order` is 1."""
        self.evaluations += 1
        progress.step()
        space, terms = self.space, self._columns.shape[1] - 1
        level = level_of(space.kernel_at(point), self._extent)

        def entries(separations: Floats) -> Entries:
            found = space.covariances(point[None], order, separations)
            slopes = [
                (pairs if pairs is None else pairs[0, 2:], own[0]) for pairs, own in found.slopes
            ]
            return Entries(found.pairs[0, 2:] + level, found.values[NUGGET][0], slopes)

        if (sums := self._conditionals.sums(entries, self._columns)) is None:
            return Expansion(space, point, -math.inf, 0 * point, np.eye(len(point)), 1.0, 0 * point)
        log_determinant, trend = sums.log_determinant, sums.gram[:terms, :terms]
        traces, information = sums.log_determinant_slopes, sums.information
        if self._reml:
            log_determinant += np.linalg.slogdet(trend)[1]
            traces, information = restricted(sums, terms)
        contrast = np.append(-np.linalg.solve(trend, sums.gram[:terms, -1]), 1.0)
        squares, slopes = contrast @ sums.gram @ contrast, sums.gram_slopes @ contrast @ contrast
        factor = squares / self._count if space.scale_free else 1.0
        value = -(log_determinant + self._count * math.log(factor) + squares / factor) / 2
        if space.scale_free:
            information = information - np.outer(traces, traces) / (2 * self._count)
        gradient = -(traces + slopes / factor) / 2
        return Expansion(space, point, value, gradient, information, factor, slopes / squares)


def climb(likelihood: Callable[[Floats], Expansion], start: Floats) -> tuple[Expansion, bool]:
    """Return the expansion at the maximum above `start`, and whether the search came to rest."""
    here = likelihood(start)
    for _ in range(_MOST_STEPS):
        step, promised = here.step()
        if promised < _WORTH_A_STEP:
            return here, True
        lower, upper = here.space.lower, here.space.upper
        for _ in range(8):
            there = likelihood(np.clip(here.point + step, lower, upper))
            if there.value > here.value:
                break
            step /= 3
        else:
            return here, promised < 0.1
        # Where the model is wrong the information is not the curvature, which a secant mends.
        along, bend = there.information @ step, here.gradient - there.gradient
        if step @ bend > 0 and step @ along > 0 and promised < 20:
            mended = np.outer(bend, bend) / (step @ bend) - np.outer(along, along) / (step @ along)
            trial = there._replace(information=there.information + mended)
            if trial.step()[1] < _WORTH_A_STEP:
                return there, True
        here = there
    return here, False


def maximum(
    system: NeighbourSystem, values: Floats, reml: bool, starts: int
) -> tuple[Expansion, bool, int]:
    """Return the expansion at the estimate, whether it converged, and the evaluations.

    The search starts from a grid, on a small sample of conditionals; with no `starts`, from the
    values of the system's kernel.
    """
    residuals = system.contrasts.residuals(values)
    space = search_space(system.kernel, system.sites, residuals, system.near)
    pilot, whole = (
        NeighbourLikelihood(space, system, values, reml, most)
        for most in (_PILOT_CONDITIONALS, MOST_CONDITIONALS)
    )
    if not space.names:
        return whole(np.empty(0)), True, 1
    start = space.coordinates_of(system.kernel)
    if starts:
        grid = space.starts()
        heights = np.array([pilot(point, 0).value for point in grid])
        if not np.isfinite(heights).any():
            raise NumericalError(
                f"{system.kernel.covariance!r} gives no positive definite covariance matrix at "
                "these stations. Allow a nugget, or choose another family."
            )
        best = np.argsort(-heights, kind="stable")[: 3 if space.kernel.covariance.multimodal else 1]
        climbed = (climb(pilot, point)[0] for point in grid[best])
        start = max(climbed, key=lambda each: each.value).point
    return *climb(whole, start), pilot.evaluations + whole.evaluations
