"""Power transforms under which skewed data are modelled as Gaussian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from netdesign.arrays import Floats

_NODES, _WEIGHTS = hermegauss(32)
_WEIGHTS /= _WEIGHTS.sum()
# Far beyond any measurement, but its square is still a finite number.
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True)
class Transform:
    """``g(y) = y^power / divisor``, or ``log y`` at power 0; power None leaves data as they are.

    Box and Cox's ``(y^λ − 1)/λ`` has ``divisor = λ``; its constant is left to the intercept, since
    subtracting it would erase values as small as 1e-9.
    """

    name: str = "none"
    power: float | None = None
    divisor: float = 1.0

    @classmethod
    def box_cox(cls, power: float) -> Transform:
        """Return the Box–Cox transform with ``λ = power ≥ 0``."""
        return cls("box_cox", power, power or 1.0)

    def forward(self, values: Any) -> Floats:
        """Transform values; those below the domain, as limits may be, become −inf."""
        values = np.asarray(values, dtype=float)
        if self.power is None:
            return values
        with np.errstate(all="ignore"):
            result = np.log(values) if self.power == 0 else values**self.power / self.divisor
        return np.where(values < 0, -np.inf, result)

    def inverse(self, values: Floats) -> Floats:
        """Return to the data's units; what lies below the transform's range becomes zero."""
        if self.power is None:
            return values
        if self.power == 0:
            return np.exp(np.minimum(values, _LARGEST_EXPONENT))
        return np.maximum(values * self.divisor, 0.0) ** (1 / self.power)

    def slope(self, values: Any) -> Floats:
        """Return ``g′(y)``; zero outside the domain."""
        values = np.asarray(values, dtype=float)
        if self.power is None:
            return np.ones_like(values)
        slope = np.where(values > 0, values, 1.0) ** (self.power - 1) * (self.power or 1.0)
        return np.where(values > 0, slope / self.divisor, 0.0)

    def error_variance(self, values: Any, sd: Any) -> Floats:
        """Return ``(sd · g′(y))²``, the variance on this scale of an error at the true value y.

        The slope is taken no nearer zero than the error itself, where it would be unbounded.
        """
        return np.square(sd * self.slope(np.maximum(values, sd)))

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Return the mean and sd in the data's units of a normal with this mean and sd.

        A Student t has no mean once it is exponentiated, so the normal with its mean and variance
        stands in for it. Quantiles and probabilities never use this.
        """
        if self.power is None:
            return mean, sd
        if self.power == 0:
            variance = np.minimum(np.square(sd), _LARGEST_EXPONENT)
            centre = self.inverse(mean + variance / 2)
            return centre, centre * np.sqrt(np.expm1(variance))
        values = self.inverse(mean + _NODES[:, None] * sd)
        centre = _WEIGHTS @ values
        return centre, np.sqrt(_WEIGHTS @ np.square(values - centre))


TRANSFORMS = {"none": Transform(), "log": Transform("log", 0.0), "sqrt": Transform("sqrt", 0.5)}
