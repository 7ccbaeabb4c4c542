"""A covariance family with values for its parameters, a nugget and a distance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netdesign.arrays import Floats
from netdesign.models.covariances.base import (
    Covariance,
    Jet,
    Parameter,
    Values,
    central_differences,
    symmetric_table,
)
from netdesign.models.covariances.distances import Distance

NUGGET = "nugget"


@dataclass(frozen=True, eq=False)
class Kernel:
    """The covariance of measurements, ``C(d) + nugget · [same measurement]``.

    Parameters
    ----------
    covariance : Covariance
        The family.
    values : mapping
        A value for each parameter of the family and the distance, and for ``nugget``.
    estimated : tuple of str
        The parameters that are not known. Derivatives and information follow this order, and
        are taken in the parameters themselves, so that a zero nugget is no singularity.
    distance : Distance
        What d means; by default it is Euclidean.
    approximation : {"exact", "auto", "vecchia"}
        How fits of this kernel solve its equations; see `fit_kernel`.
    """

    covariance: Covariance
    values: Values
    estimated: tuple[str, ...] = ()
    distance: Distance = field(default_factory=Distance)
    approximation: str = "exact"

    @property
    def nugget(self) -> float:
        """The variance that a measurement adds to the signal."""
        return self.values[NUGGET]

    @cached_property
    def scale_name(self) -> str:
        """The name of the parameter that multiplies the signal's covariance."""
        return self.covariance.scale_name

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """The declarations of all parameters but the nugget."""
        return {
            each.name: each for each in (*self.covariance.parameters, *self.distance.parameters)
        }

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

    def between(
        self,
        left: Floats,
        right: Floats,
        order: int = 0,
        names: Sequence[str] | None = None,
        precision: Any = np.float64,
    ) -> Jet:
        """Return `signal` for all pairs of points (a, d) and (b, d); arrays are (a, b).

        A lower `precision` is used only by families whose derivatives are in closed form.
        """
        precision = precision if self.covariance.broadcasts else np.float64
        return self.signal(self.distance.separation(left, right, precision), order, names)

    def diagonal(self, points: Floats, order: int = 0, names: Sequence[str] | None = None) -> Jet:
        """Return the signal's variance at each point; arrays broadcast to shape (m,)."""
        return self.signal(self.distance.separation_at([0.0]), order, names)

    def typical_signal(self, points: Floats, extent: float) -> float:
        """Return the size of the signal's covariances among points that span `extent`."""
        return float(max(self.diagonal(points).value.max(), self.semivariance(extent)))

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
            return self.covariance.evaluate(self.distance.of(separation, values), **own(values))

        of_distance = [each.name for each in self.distance.parameters]
        if not names or not set(names).isdisjoint(of_distance):
            return central_differences(
                evaluate,
                self.values,
                names,
                order,
                [name for name, each in self.declared.items() if each.signed],
            )
        distance = self.distance.of(separation, self.values)
        return self.covariance.differentiate(distance, own(self.values), names, order)

    def semivariance(self, distance: Any) -> Floats:
        """Return the signal's ``γ(d) = C(0) − C(d)``, without the nugget."""
        covariance = self.signal(self.distance.separation_at(np.append(0.0, distance))).value
        return (covariance[0] - covariance[1:]).reshape(np.shape(distance))

    def practical_range(self) -> float:
        """Return the distance at which correlation first falls to 0.05; inf if it never does."""
        lengths = [
            self.values[name] for name, each in self.declared.items() if each.kind == "length"
        ]
        if self.covariance.intrinsic or not lengths:
            return math.inf
        distance = max(lengths) * np.geomspace(1e-6, 1e6, 12001)
        covariance = self.signal(self.distance.separation_at(np.append(0.0, distance))).value
        correlation = np.minimum.accumulate(covariance[1:] / covariance[0])
        if correlation[-1] > 0.05:
            return math.inf
        return float(np.interp(-0.05, -correlation, distance))
