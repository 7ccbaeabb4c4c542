"""A covariance family with values for its parameters, a nugget and optional anisotropy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from netdesign.arrays import Floats
from netdesign.models.covariances import anisotropy
from netdesign.models.covariances.base import (
    Covariance,
    Jet,
    Parameter,
    Values,
    central_differences,
    symmetric_table,
)

NUGGET = "nugget"


@dataclass(frozen=True, eq=False)
class Kernel:
    """The covariance of measurements, ``C(d) + nugget · [same measurement]``.

    Parameters
    ----------
    covariance : Covariance
        The family.
    values : mapping
        A value for each of its parameters and for ``nugget``; for an anisotropic field also the
        two of `anisotropy.NAMES`.
    estimated : tuple of str
        The parameters that are not known. Derivatives and information follow this order, and
        are taken in the parameters themselves, so that a zero nugget is no singularity.
    """

    covariance: Covariance
    values: Values
    estimated: tuple[str, ...] = ()

    @property
    def nugget(self) -> float:
        """The variance that a measurement adds to the signal."""
        return self.values[NUGGET]

    @cached_property
    def scale_name(self) -> str:
        """The name of the parameter that multiplies the signal's covariance."""
        return self.covariance.scale_name

    @cached_property
    def anisotropic(self) -> bool:
        """Whether distances are stretched."""
        return anisotropy.NAMES[0] in self.values

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """The declarations of all parameters but the nugget."""
        extra = anisotropy.PARAMETERS if self.anisotropic else ()
        return {parameter.name: parameter for parameter in (*self.covariance.parameters, *extra)}

    @cached_property
    def structural(self) -> tuple[str, ...]:
        """The estimated parameters other than the scale and the nugget."""
        return tuple(name for name in self.estimated if name not in (self.scale_name, NUGGET))

    def with_values(self, **values: Any) -> Kernel:
        """Return a copy with some values changed."""
        return replace(self, values={**self.values, **values})

    def scales_freely(self, error_variance: Floats) -> bool:
        """Whether multiplying the whole covariance matrix is one of the estimated directions."""
        nugget_scales = NUGGET in self.estimated or self.nugget == 0
        return self.scale_name in self.estimated and nugget_scales and not error_variance.any()

    def separation(self, left: Floats, right: Floats) -> Floats:
        """Return what `signal` needs of all pairs of points: distances (a, b), or their parts."""
        if self.anisotropic:
            return anisotropy.squared_parts(left[:, None] - right[None])
        squares = cdist(left, right, "sqeuclidean")
        return np.sqrt(squares, out=squares)

    def separation_at(self, distance: Any) -> Floats:
        """Return the separation that stands for these distances, whatever the stretch."""
        distance = np.asarray(distance, dtype=float)
        if self.anisotropic:
            return np.stack([np.zeros_like(distance)] * 3 + [distance**2])
        return distance

    def distance(self, separation: Floats, values: Values | None = None) -> Floats:
        """Return the distances, stretched if the field is anisotropic."""
        if not self.anisotropic:
            return separation
        a, b = ((values or self.values)[name] for name in anisotropy.NAMES)
        return anisotropy.stretched_distance(separation, a, b)

    def signal(self, separation: Floats, order: int = 0, names: Sequence[str] | None = None) -> Jet:
        """Return the signal's covariance, with derivatives in `names` (default: `estimated`)."""
        names = self.estimated if names is None else names
        scale_name = self.scale_name
        inner = [name for name in names if name not in (scale_name, NUGGET)] if order else []
        jet = self._differentiate(separation, inner, order)
        if order == 0:
            return jet
        scale = self.values[scale_name]
        first = dict(zip(inner, jet.first, strict=True))
        if scale_name in names:
            first[scale_name] = jet.value / scale

        def second(a: str, b: str) -> Floats | None:
            if a in inner and b in inner:
                return jet.second[inner.index(a)][inner.index(b)]
            if NUGGET in (a, b) or a == b:
                return None
            return first[a if a in inner else b] / scale

        table = symmetric_table(names, second) if order > 1 else []
        return Jet(jet.value, [first.get(name) for name in names], table)

    def _differentiate(self, separation: Floats, names: list[str], order: int) -> Jet:
        def own(values: Values) -> Values:
            return {each.name: values[each.name] for each in self.covariance.parameters}

        def evaluate(values: Values) -> Floats:
            return self.covariance.evaluate(self.distance(separation, values), **own(values))

        if not names or not set(names).isdisjoint(anisotropy.NAMES):
            return central_differences(evaluate, self.values, names, order, anisotropy.NAMES)
        distance = self.distance(separation)
        return self.covariance.differentiate(distance, own(self.values), names, order)

    def semivariance(self, distance: Any) -> Floats:
        """Return the signal's ``γ(d) = C(0) − C(d)``, without the nugget."""
        covariance = self.signal(self.separation_at(np.append(0.0, distance))).value
        return (covariance[0] - covariance[1:]).reshape(np.shape(distance))

    def practical_range(self) -> float:
        """Return the distance at which correlation first falls to 0.05; inf if it never does."""
        lengths = [
            self.values[name] for name, each in self.declared.items() if each.kind == "length"
        ]
        if self.covariance.intrinsic or not lengths:
            return math.inf
        distance = max(lengths) * np.geomspace(1e-6, 1e6, 12001)
        covariance = self.signal(self.separation_at(np.append(0.0, distance))).value
        correlation = np.minimum.accumulate(covariance[1:] / covariance[0])
        if correlation[-1] > 0.05:
            return math.inf
        return float(np.interp(-0.05, -correlation, distance))
