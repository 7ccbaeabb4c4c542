"""Priors on the covariance parameters; the trend's prior is always flat."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import InputError, NumericalError, require_choice
from netdesign.models.arrays import inverse_root
from netdesign.models.covariances.base import Values
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.kriging import KrigingSystem


@dataclass(frozen=True, eq=False)
class Prior:
    """Jeffreys' prior ``√|I(θ)|``, or independent priors that are log-uniform unless given.

    Parameters
    ----------
    jeffreys : bool
        Whether this is Jeffreys' prior for the restricted likelihood, the reference prior of
        Berger, De Oliveira and Sansó (2001).
    densities : mapping
        Proper priors by parameter, each with ``logpdf`` and ``support``, as SciPy's frozen
        distributions have.
    """

    jeffreys: bool = False
    densities: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, prior: str | Mapping[str, Any] | Prior) -> Prior:
        """Read ``"jeffreys"``, ``"log_uniform"`` or a mapping of distributions."""
        if isinstance(prior, Prior):
            return prior
        if isinstance(prior, Mapping):
            for name, density in prior.items():
                if not (hasattr(density, "logpdf") and hasattr(density, "support")):
                    raise InputError(
                        f"The prior of '{name}' must be a distribution with logpdf and support, "
                        f"such as scipy.stats.lognorm(1, scale=100); got {density!r}."
                    )
            return cls(densities=dict(prior))
        require_choice("prior", prior, ("jeffreys", "log_uniform"))
        return cls(jeffreys=prior == "jeffreys")

    def check(self, kernel: Kernel) -> None:
        """Refuse a prior on a parameter that is not estimated."""
        for name in self.densities:
            require_choice("estimated parameter in the prior", name, kernel.estimated)

    def is_scale_free(self, kernel: Kernel) -> bool:
        """Whether the overall scale has a log-uniform prior, and so integrates out."""
        return kernel.scale_name not in self.densities and NUGGET not in self.densities

    def log_density(self, kernel: Kernel, values: Values) -> Any:
        """Return the log density of independent priors, up to a constant."""
        return sum(self._log_term(kernel, name, values[name]) for name in kernel.estimated)

    def _log_term(self, kernel: Kernel, name: str, value: Any) -> Any:
        if name in self.densities:
            return self.densities[name].logpdf(value)
        if name != NUGGET and kernel.declared[name].signed:
            return 0.0 * value
        return -np.log(value)

    def gradient(self, system: KrigingSystem) -> Floats:
        """Return ``Q_k``, the gradient of the log prior at the system's parameter values."""
        if self.jeffreys:
            root, usable = inverse_root(system.information)
            if not usable:
                raise NumericalError("the sites cannot tell the covariance parameters apart")
            triple, _, mixed = system.contracted_traces(root.T @ root)
            return (mixed - triple) / 2
        return self.independent_gradient(system.kernel)

    def independent_gradient(self, kernel: Kernel) -> Floats:
        """Return `gradient` for priors other than Jeffreys', which do not depend on the sites."""
        slopes = []
        for name in kernel.estimated:
            value = kernel.values[name]
            step = 1e-5 * (abs(value) or 1.0)
            with np.errstate(all="ignore"):
                low, high = self._log_term(kernel, name, np.array([value - step, value + step]))
            if not np.isfinite([low, high]).all():
                raise NumericalError(f"the prior has no density around {name} = {value:.4g}")
            slopes.append((high - low) / (2 * step))
        return np.array(slopes)
