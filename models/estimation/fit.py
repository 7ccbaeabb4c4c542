"""Fitting a kernel to data by REML, ML or variogram least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import InputError, require_choice
from netdesign.models.arrays import inverse_root
from netdesign.models.blas import threads_for
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.estimation.likelihood import Likelihood
from netdesign.models.estimation.maximise import Maximum, maximise
from netdesign.models.estimation.search_space import SearchSpace
from netdesign.models.estimation.variogram import fit_variogram
from netdesign.models.kriging import KrigingSystem
from netdesign.models.locations import Sites

ESTIMATORS = ("reml", "ml", "variogram")


@dataclass(frozen=True, eq=False)
class Fit:
    """A kernel fitted to data.

    Attributes
    ----------
    system : KrigingSystem
        The factorised model; it holds the fitted kernel and the sites.
    values : ndarray, shape (n,)
        The data.
    estimator : str
    log_likelihood : float
        The full log-likelihood for ML, otherwise the restricted one.
    at_bound : dict
        "lower" or "upper" for each parameter that ended on a bound of the search.
    converged : bool
    evaluations : int
        Evaluations of the likelihood.
    imputations : ndarray, shape (n, r), optional
        Draws of the data, where some are censored.
    """

    system: KrigingSystem
    values: Floats
    estimator: str
    log_likelihood: float
    at_bound: dict[str, str]
    converged: bool
    evaluations: int
    imputations: Floats | None = None

    @property
    def versions(self) -> Floats:
        """The data to evaluate a likelihood on: the imputations if there are any."""
        return self.values if self.imputations is None else self.imputations

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel."""
        return self.system.kernel

    @property
    def sites(self) -> Sites:
        """The sites of the data."""
        return self.system.sites

    def standard_errors(self) -> dict[str, float]:
        """Return standard errors from the REML information.

        Parameters on a bound have none and are taken as known. The information does not describe
        a variogram fit or censored data, which have none either.
        """
        names = self.kernel.estimated
        free = [i for i, name in enumerate(names) if name not in self.at_bound]
        root, usable = inverse_root(self.system.information[np.ix_(free, free)])
        if self.estimator == "variogram" or self.imputations is not None or not usable:
            return {}
        errors = np.sqrt(np.square(root).sum(axis=0))
        return {names[i]: float(error) for i, error in zip(free, errors, strict=True)}


def fit_kernel(
    kernel: Kernel, sites: Sites, values: Floats, estimator: str = "reml", starts: int = 3
) -> Fit:
    """Estimate the parameters named in ``kernel.estimated``.

    Parameters
    ----------
    kernel : Kernel
        Gives the family and the fixed values; its estimated values are ignored.
    sites : Sites
    values : ndarray, shape (n,) or (n, r)
        The data, or several imputations of them, over which the log-likelihood is averaged.
    estimator : {"reml", "ml", "variogram"}
    starts : int
        How many points of a coarse grid the likelihood is climbed from.
    """
    require_choice("estimator", estimator, ESTIMATORS)
    if estimator == "ml" and kernel.covariance.intrinsic:
        raise InputError(
            f"{kernel.covariance!r} has no full likelihood, as its variance is infinite. "
            "Use estimator = 'reml'."
        )
    mean = values.reshape(len(values), -1).mean(axis=1)
    with threads_for(len(sites)):
        space = SearchSpace(kernel, sites, values, closed_form_scale=estimator != "variogram")
        likelihood = Likelihood(space, values, restricted=estimator != "ml")
        if not space.names:
            best = Maximum(np.empty(0), 0.0, True)
        elif estimator == "variogram":
            best = fit_variogram(space, mean)
        else:
            best = maximise(likelihood, starts)
        value, _, factor, penalty = likelihood(best.point, 0)
        value += penalty
        system = KrigingSystem(space.kernel_at(best.point, factor), sites, space.contrasts)
    at_bound = space.on_bounds(best.point)
    return Fit(system, mean, estimator, value, at_bound, best.converged, likelihood.evaluations)
