"""What may be assumed of the covariance before any data, as information for a design.

With ``K = I⁻¹`` the expansions have no ceiling: a network that cannot see the nugget is charged as
if the nugget could be anything at all. With ``K = (I + P)⁻¹`` it is charged for what is possible.
"""

from __future__ import annotations

import math

import numpy as np

from netdesign.arrays import Floats
from netdesign.models.covariances.base import Parameter
from netdesign.models.covariances.kernel import NUGGET, Kernel

# The precision of a log range, and the multiple of a uniform law's for a share or a stretch.
_STRENGTH = 4.0
_UNIFORM_PRECISION = 12.0
_USUAL_SITES = 30
# The nugget share's standard deviation, by the correlation of neighbours. Where that is low an even
# network cannot tell noise from signal, and in simulation one close pair is then worth its place.
_CORRELATIONS, _SHARE_DEVIATIONS = (0.2, 0.55), (0.45, 0.144)
_FAR = 5.0


def typical_spacing(area: float, stations: int) -> float:
    """Return the spacing of today's stations if spread evenly, or of 30 if they are fewer.

    It does not depend on what is planned, so that all plans of a study are scored alike.
    """
    return math.sqrt(area / max(stations, _USUAL_SITES))


def weak_information(kernel: Kernel, spacing: float) -> Floats:
    """Return P, shape (k, k), in the order and units of ``kernel.estimated``.

    It holds independent beliefs, with these standard deviations:

    * the log of each length, 0.5;
    * the log of a power or smoothness, that of a uniform law over its bounds;
    * a shape that may be zero, half that of a uniform law over its bounds, and at most 0.5;
    * the nugget's share ``p = nugget / (nugget + γ(spacing))``, from 0.144 where neighbours'
      correlation ``1 − γ(spacing)/γ(5·spacing)`` is 0.55 or more, to 0.45 at 0.2 or less, or if a
      power or smoothness is estimated;
    * ``log(1 − p)``, 1, which matters only where the nugget swamps the signal.

    The overall scale stays free.
    """
    names = kernel.estimated
    information = np.diag(
        [
            _precision(kernel.declared[name], kernel.values[name])
            if name in kernel.structural
            else 0.0
            for name in names
        ]
    ).reshape(len(names), len(names))
    if NUGGET in names:
        jet = kernel.signal(kernel.distance.separation_at([0.0, spacing]), 1)
        signal = jet.value[0] - jet.value[1]
        total = signal + kernel.nugget
        slopes = [
            signal if name == NUGGET else -kernel.nugget * (slope[0] - slope[1])
            for name, slope in zip(names, jet.first, strict=True)
        ]
        correlation = 1 - signal / kernel.semivariance(_FAR * spacing)
        # A free roughness can mimic a nugget, so with one the neighbours' likeness settles nothing.
        correlation *= not any(_is_roughness(kernel.declared[name]) for name in kernel.structural)
        deviation = np.interp(correlation, _CORRELATIONS, _SHARE_DEVIATIONS)
        precision = deviation**-2 + (total / signal) ** 2
        information += precision * np.outer(slopes, slopes) / total**4
    return information


def _is_roughness(parameter: Parameter) -> bool:
    return parameter.kind == "shape" and not parameter.signed


def _precision(parameter: Parameter, value: float) -> float:
    if parameter.kind == "length":
        return _STRENGTH / value**2
    low, high = parameter.bounds
    if parameter.signed:
        return _STRENGTH * max(1.0, _UNIFORM_PRECISION / (high - low) ** 2)
    return _UNIFORM_PRECISION / (math.log(high / low) * value) ** 2
