"""Sums of covariance families: nested structures, such as a short and a long range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.models.covariances.base import Covariance, Jet, Parameter, Values, symmetric_table

# Two like parts with one range cannot be told apart, so a search starts them this far apart.
_START_RATIO = 4.0


class Sum(Covariance):
    """``C(d) = variance · [share_1 · ρ₁(d) + (1 − share_1) · ρ₂(d)]``, written ``a + b``.

    ρ₁ and ρ₂ are the parts at unit scale, and `variance` is their total, in squared data units.
    A part's other parameters carry its number, as in ``range_2``. With more parts, each
    ``share_k`` is part k's share of what the parts before it leave.

    Variances that are fixed in the parts must be fixed in all, and then give the total and the
    shares.

    Examples
    --------
    >>> import netdesign as nd
    >>> nested = nd.Spherical(variance=1, range=10) + nd.Exponential(variance=3)
    >>> nested.fixed
    {'range_1': 10, 'variance': 4.0, 'share_1': 0.25}
    """

    multimodal = True

    def __init__(self, *parts: Covariance) -> None:
        self.parts: tuple[Covariance, ...] = tuple(
            each for part in parts for each in (part.parts if isinstance(part, Sum) else [part])
        )
        for part in self.parts:
            if part.intrinsic:
                raise InputError(
                    f"{part!r} has no variance, so it cannot be part of a sum. An exponential "
                    "power with a long range is all but the same."
                )
        count = len(self.parts)
        self._shares = [f"share_{number}" for number in range(1, count)]
        #: The part and the name within it, by the name in the sum.
        self._homes: dict[str, tuple[int, str]] = {}
        declared = [Parameter("variance", "scale")]
        for row, name in enumerate(self._shares):
            declared.append(Parameter(name, bounds=(0, 1), start=1 / (count - row), valid=(0, 1)))
        for row, part in enumerate(self.parts):
            for each in part.parameters:
                if each.kind != "scale":
                    spread = _START_RATIO ** (row - (count - 1) / 2)
                    start = spread if each.kind == "length" else each.start
                    declared.append(replace(each, name=f"{each.name}_{row + 1}", start=start))
                    self._homes[declared[-1].name] = row, each.name
        self.parameters = tuple(declared)
        self.broadcasts = all(part.broadcasts for part in self.parts)
        self.formula = "C(d) = variance · Σ weight_k · C_k(d), each at variance 1: " + "; ".join(
            part.formula.replace("C(d)", f"C_{number}(d)").replace("variance · ", "")
            for number, part in enumerate(self.parts, 1)
        )
        fixed = {
            name: self.parts[row].fixed[own]
            for name, (row, own) in self._homes.items()
            if own in self.parts[row].fixed
        }
        super().__init__(**fixed, **self._fixed_variances())

    def _fixed_variances(self) -> dict[str, float]:
        given = [
            Parameter(part.scale_name, "scale").check(part.fixed[part.scale_name])
            for part in self.parts
            if part.scale_name in part.fixed
        ]
        if not given:
            return {}
        if len(given) < len(self.parts):
            raise InputError(
                f"In {self!r}, fix the variance of every part or of none. The model's `fixed` can "
                "hold the total `variance`, or `share_1`, alone."
            )
        shares = {name: given[row] / sum(given[row:]) for row, name in enumerate(self._shares)}
        return {"variance": sum(given), **shares}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def _own(self, row: int, values: Values) -> dict[str, Any]:
        own = {name: values[key] for key, (home, name) in self._homes.items() if home == row}
        return {**own, self.parts[row].scale_name: 1.0}

    def _weight(self, row: int, values: Values, along: Sequence[str] = ()) -> Any:
        """Return a part's variance, or its derivative along some shares; it is linear in each."""
        if len(set(along)) < len(along) or not set(along) <= set(self._shares[: row + 1]):
            return 0.0
        weight = values["variance"]
        for position, name in enumerate(self._shares[: row + 1]):
            factor, slope = (values[name], 1) if position == row else (1 - values[name], -1)
            weight = weight * (slope if name in along else factor)
        return weight

    def evaluate(self, distance: Floats, **values: Any) -> Floats:
        """Return the covariance at each distance."""
        first, *rest = (
            self._weight(row, values) * part.evaluate(distance, **self._own(row, values))
            for row, part in enumerate(self.parts)
        )
        return sum(rest, first)

    def differentiate(
        self, distance: Floats, values: Values, names: Sequence[str], order: int
    ) -> Jet:
        """Return the covariance and its derivatives, from those of the parts."""
        inner = [name for name in names if name not in self._shares]
        asked = [[n for n in inner if self._homes[n][0] == row] for row in range(len(self.parts))]
        jets = [
            part.differentiate(
                distance, self._own(row, values), [self._homes[n][1] for n in asked[row]], order
            )
            for row, part in enumerate(self.parts)
        ]

        def derivative(*along: str) -> Floats:
            shares = [name for name in along if name in self._shares]
            others = [name for name in along if name not in self._shares]
            total = 0.0 * jets[0].value
            for row, jet in enumerate(jets):
                if set(others) <= set(asked[row]):
                    entry: Any = jet[len(others)]
                    for name in others:
                        entry = entry[asked[row].index(name)]
                    if entry is not None:
                        total = total + self._weight(row, values, shares) * entry
            return total

        first = [derivative(name) for name in names] if order else []
        return Jet(derivative(), first, symmetric_table(names, derivative) if order > 1 else [])
