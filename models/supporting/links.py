"""Links of binary regression, each the distribution function F of a latent variable ε."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from netdesign.arrays import Floats

__all__ = ["LINKS", "Link"]


class Link(ABC):
    """A standard latent law, evaluated in logarithms so that its tails stay accurate."""

    mean: float
    median: float
    sd: float

    @abstractmethod
    def logs(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ``log F``, ``log(1 − F)`` and ``log F′``."""

    @abstractmethod
    def exponential_moment(self, t: float) -> float:
        """Return ``E exp(tε)``, infinite where it diverges."""


class Probit(Link):
    """The standard normal law."""

    mean, median, sd = 0.0, 0.0, 1.0

    def logs(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        log_density = -(predictor**2 + np.log(2 * np.pi)) / 2
        return special.log_ndtr(predictor), special.log_ndtr(-predictor), log_density

    def exponential_moment(self, t: float) -> float:
        return float(np.exp(t * t / 2))


class Logit(Link):
    """The standard logistic law."""

    mean, median, sd = 0.0, 0.0, np.pi / np.sqrt(3)

    def logs(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        log_yes, log_no = special.log_expit(predictor), special.log_expit(-predictor)
        return log_yes, log_no, log_yes + log_no

    def exponential_moment(self, t: float) -> float:
        return float(1 / np.sinc(t)) if abs(t) < 1 else np.inf


class ComplementaryLogLog(Link):
    """The Gumbel law of minima, ``F = 1 − exp(−exp(η))``."""

    mean, median, sd = -np.euler_gamma, np.log(np.log(2)), np.pi / np.sqrt(6)

    def logs(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        # Beyond ±500, F is 1 or exp(η) to every digit, and exp(η) nears the limits of a float.
        hazard = np.exp(np.clip(predictor, -500, 500))
        log_yes = np.where(predictor < -500, predictor, np.log(-np.expm1(-hazard)))
        return log_yes, -hazard, predictor - hazard

    def exponential_moment(self, t: float) -> float:
        return float(special.gamma(1 + t)) if t > -1 else np.inf


LINKS: dict[str, Link] = {"probit": Probit(), "logit": Logit(), "cloglog": ComplementaryLogLog()}
