"""Bounded maximisation of the likelihood, from several starts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from netdesign.arrays import Floats
from netdesign.errors import NumericalError
from netdesign.models.estimation.likelihood import Likelihood

_FLAT = 1e-6


class Maximum(NamedTuple):
    """A local maximum, and whether the search for it came to rest."""

    point: Floats
    value: float
    converged: bool


def climb(
    likelihood: Likelihood, start: Floats, held: Sequence[int] = (), known: Maximum | None = None
) -> Maximum:
    """Maximise from `start` with the `held` coordinates fixed; give up on nearing `known`."""
    lower, upper = likelihood.space.lower.copy(), likelihood.space.upper.copy()
    lower[list(held)] = upper[list(held)] = start[list(held)]
    if len(held) == len(start):
        return Maximum(start, likelihood(start, 0).value, True)
    # A scaled objective keeps the first, unguided step short.
    scale = 4 / len(likelihood.space.sites)

    def objective(point: Floats) -> tuple[float, Floats]:
        value, gradient, *_ = likelihood(point)
        return (-scale * value, -scale * gradient) if np.isfinite(value) else (1e10, gradient)

    def stop_near_known(intermediate_result: Any) -> None:
        if known is not None and np.abs(intermediate_result.x - known.point).max() < 0.1:
            raise StopIteration

    result = scipy.optimize.minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(lower, upper, strict=True)),
        callback=stop_near_known,
        options={"ftol": 1e-14, "gtol": 1e-6 * scale, "maxiter": 200, "maxls": 12},
    )
    free_slope = np.clip(result.x - result.jac / scale, lower, upper) - result.x
    return Maximum(result.x, -result.fun / scale, bool(np.abs(free_slope).max() < 0.05))


def maximise(likelihood: Likelihood, starts: int = 3) -> Maximum:
    """Return the best maximum from the most promising `starts` points of a coarse grid.

    With no `starts`, the climb is from the values of the space's kernel.
    """
    if not starts:
        return climb(likelihood, likelihood.space.coordinates_of(likelihood.space.kernel))
    grid = likelihood.space.starts()
    values = np.array([likelihood(point, 0).value for point in grid])
    if not np.isfinite(values).any():
        raise NumericalError(
            f"{likelihood.space.kernel.covariance!r} gives no positive definite covariance matrix "
            "at these stations. Allow a nugget, or choose another family."
        )
    best, starts = None, starts * (3 if likelihood.space.kernel.covariance.multimodal else 1)
    for start in grid[np.argsort(-values, kind="stable")[:starts]]:
        found = climb(likelihood, start, known=best)
        if best is None or found.value > best.value + _FLAT:
            best = found
    assert best is not None
    return _settle_on_bounds(likelihood, best)


def _settle_on_bounds(likelihood: Likelihood, best: Maximum) -> Maximum:
    """Move to a bound where that is no worse: on a plateau the climb stalls short of it."""
    space, typical = likelihood.space, likelihood.space.typical()
    for i in reversed(range(len(best.point))):
        trial = best.point.copy()
        trial[i] = space.upper[i] if trial[i] > typical[i] else space.lower[i]
        if trial[i] != best.point[i] and likelihood(trial, 0).value > best.value - 1e-3:
            found = climb(likelihood, trial, held=[i])
            if found.value > best.value - _FLAT:
                best = found
    return best
