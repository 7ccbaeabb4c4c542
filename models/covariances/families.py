"""The built-in covariance families."""

from __future__ import annotations

from collections.abc import Mapping

from netdesign.models.covariances.base import Covariance
from netdesign.models.covariances.matern import Matern
from netdesign.models.covariances.powers import Exponential, ExponentialPower, PowerLaw

#: The covariance families by their names in a scenario.
FAMILIES: Mapping[str, type[Covariance]] = {
    "exponential": Exponential,
    "exponential_power": ExponentialPower,
    "matern": Matern,
    "power_law": PowerLaw,
}
