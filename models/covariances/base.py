"""What every covariance family provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import InputError, require_choice

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """The declaration of one covariance parameter.

    Parameters
    ----------
    name : str
        The keyword under which `Covariance.evaluate` receives it.
    kind : {"scale", "length", "shape"}
        A *scale* multiplies the whole function (each family has one); a *length* is in the
        coordinates' unit. Their search ranges come from the data. A *shape* has no unit.
    bounds : tuple of float
        The search range of a shape.
    start : float, optional
        A typical value of a shape; by default the middle of `bounds`. For a length, a factor on
        the lengths from which searches start.
    valid : tuple of float
        The parameter may be set to any value with ``valid[0] < value <= valid[1]``.
    """

    name: str
    kind: Literal["scale", "length", "shape"] = "shape"
    bounds: tuple[float, float] = (0.1, 10.0)
    start: float | None = None
    valid: tuple[float, float] = (0.0, math.inf)

    @property
    def typical(self) -> float:
        """The value of a shape from which searches start."""
        low, high = self.bounds
        middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
        return middle if self.start is None else self.start

    @property
    def signed(self) -> bool:
        """Whether the parameter may be zero or negative, so that it has no logarithm."""
        return self.bounds[0] <= 0

    def check(self, value: float) -> float:
        """Return `value` as a float, or raise `InputError` if it is not allowed.

        Parameters
        ----------
        value
            The value to check.
        """
        low, high = self.valid
        if self.signed:
            low = min(low, self.bounds[0] - 1e-12)
        if isinstance(value, str) or not (low < value <= high and math.isfinite(value)):
            ceiling = f" and at most {high:.6g}" if math.isfinite(high) else ""
            raise InputError(f"'{self.name}' must be a number above {low:g}{ceiling}; got {value}.")
        return float(value)


class Jet(NamedTuple):
    """A function's values with its derivatives; None stands for a derivative that is zero."""

    value: Floats
    first: list[Any]
    second: list[list[Any]]


class Covariance(ABC):
    """An isotropic covariance function.

    A new family declares `parameters` and writes `evaluate`; derivatives then come from central
    differences, unless it overrides `differentiate`. The nugget is added by the model.
    Families add, as in ``Exponential() + Matern()``; see `Sum`.

    Parameters
    ----------
    **fixed : float
        Parameters that are known, such as ``Matern(smoothness=1.5)``.

    Examples
    --------
    >>> class Cauchy(Covariance):
    ...     parameters = (Parameter("variance", "scale"), Parameter("range", "length"))
    ...
    ...     def evaluate(self, distance, variance, range):
    ...         return variance / (1 + (distance / range) ** 2)
    """

    parameters: tuple[Parameter, ...]
    formula: str = ""
    #: Whether it is only a generalised covariance, valid for contrasts.
    intrinsic: ClassVar[bool] = False
    #: Whether `evaluate` accepts arrays of parameter values, broadcast against the distances.
    broadcasts: bool = False
    #: Whether its likelihood often has several maxima, so that a fit starts from more points.
    multimodal: bool = False

    def __init__(self, **fixed: float) -> None:
        declared = {parameter.name: parameter for parameter in getattr(self, "parameters", ())}
        if sum(parameter.kind == "scale" for parameter in declared.values()) != 1:
            raise InputError(
                f"{type(self).__name__}.parameters must declare exactly one parameter of kind "
                "'scale', such as Parameter('variance', 'scale')."
            )
        for name in fixed:
            require_choice(f"parameter of {type(self).__name__}", name, declared)
        self.fixed = dict(fixed)

    @abstractmethod
    def evaluate(self, distance: Floats, *args: Any, **values: Any) -> Floats:
        """Return the covariance at each distance, given every parameter by keyword.

        Parameters
        ----------
        distance
            Distances, in the frame's unit.
        *args
            Not used; parameters come by keyword.
        **values
            The value of every parameter, by name.
        """

    def differentiate(
        self, distance: Floats, values: Values, names: Sequence[str], order: int
    ) -> Jet:
        """Return the covariance and its derivatives up to `order` in the named parameters.

        The scale is never among `names`: its derivatives follow from the value.

        Parameters
        ----------
        distance
            Distances, in the frame's unit.
        values
            The value of every parameter, by name.
        names
            The parameters to differentiate in.
        order
            The highest order of derivative.
        """
        signed = [parameter.name for parameter in self.parameters if parameter.signed]
        return central_differences(
            lambda shifted: self.evaluate(distance, **shifted), values, names, order, signed
        )

    @property
    def scale_name(self) -> str:
        """The name of the parameter that multiplies the function."""
        return next(parameter.name for parameter in self.parameters if parameter.kind == "scale")

    def __add__(self, other: Covariance) -> Covariance:
        from netdesign.models.covariances.sums import Sum

        return Sum(self, other) if isinstance(other, Covariance) else NotImplemented

    def __repr__(self) -> str:
        fixed = ", ".join(f"{name}={value!r}" for name, value in self.fixed.items())
        return f"{type(self).__name__}({fixed})"


def central_differences(
    function: Callable[[Values], Floats],
    values: Values,
    names: Sequence[str],
    order: int,
    signed: Sequence[str] = (),
) -> Jet:
    """Differentiate `function` numerically; steps are relative, but absolute for `signed` names."""
    value = function(values)
    if order == 0:
        return Jet(value, [], [])
    steps = {name: 1e-4 * (1.0 if name in signed else np.abs(values[name])) for name in names}

    def shifted(sign: int, *moved: str) -> Floats:
        return function({**values, **{name: values[name] + sign * steps[name] for name in moved}})

    up = {name: shifted(1, name) for name in names}
    down = {name: shifted(-1, name) for name in names}
    first = [(up[name] - down[name]) / (2 * steps[name]) for name in names]
    if order == 1:
        return Jet(value, first, [])
    second_difference = {name: up[name] + down[name] - 2 * value for name in names}

    def second(a: str, b: str) -> Floats:
        if a == b:
            return second_difference[a] / steps[a] ** 2
        diagonal = shifted(1, a, b) + shifted(-1, a, b) - 2 * value
        return (diagonal - second_difference[a] - second_difference[b]) / (2 * steps[a] * steps[b])

    return Jet(value, first, symmetric_table(names, second))


def symmetric_table(names: Sequence[str], entry: Callable[[str, str], Any]) -> list[list[Any]]:
    """Tabulate a symmetric `entry` over pairs of names, computing each pair once."""
    upper = {(a, b): entry(a, b) for i, a in enumerate(names) for b in names[i:]}
    return [[upper[(a, b) if (a, b) in upper else (b, a)] for b in names] for a in names]
