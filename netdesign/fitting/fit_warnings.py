"""What a user must be told about a fit, in plain words."""

from __future__ import annotations

from collections.abc import Mapping

from netdesign.errors import ConvergenceWarning, ModelWarning, warn
from netdesign.geometry.frame import Frame
from netdesign.models.covariances.kernel import NUGGET, Kernel
from netdesign.models.estimation.fit import Fit

_MEANINGS = {
    ("length", "upper"): (
        "Differences keep growing with distance across the whole network, so the data fix only "
        "the variance per unit of range. This is common, and maps stay valid."
    ),
    ("length", "lower"): "Even the closest stations hardly resemble each other.",
    (
        "scale",
        "lower",
    ): "The values vary as if by noise alone, so the map is little more than the trend.",
    (NUGGET, "lower"): "The data show no noise, but cannot rule out a little. This is common.",
}


def parameter_values(kernel: Kernel) -> dict[str, float]:
    """Return the parameters as users give them: anisotropy as an angle and a ratio."""
    inner = [each.name for each in kernel.distance.parameters]
    values = {name: float(value) for name, value in kernel.values.items() if name not in inner}
    return values | kernel.distance.reported(kernel.values)


def format_values(kernel: Kernel, frame: Frame, values: Mapping[str, float] | None = None) -> str:
    """Write parameter values for people, such as ``variance 3.1, range 82 km``."""
    lengths = [name for name, each in kernel.declared.items() if each.kind == "length"]
    return ", ".join(
        f"{name} {frame.format_length(value) if name in lengths else format(value, '.4g')}"
        for name, value in (values or parameter_values(kernel)).items()
    )


def warn_about_fit(fit: Fit, frame: Frame) -> None:
    """Warn of parameters on a bound, of jitter, and of a search that did not come to rest."""
    kernel = fit.kernel
    for name, side in fit.at_bound.items():
        if kernel.declared.get(name) in kernel.distance.parameters:
            warn(
                "The estimate of the anisotropy ended on its bound, with one range ten times the "
                "other or more. Give its angle and ratio, or leave it out.",
                ModelWarning,
            )
            continue
        kind = NUGGET if name == NUGGET else kernel.declared[name].kind
        meaning = _MEANINGS.get(
            (kind, side), "Data seldom pin it down; consider making it `fixed`."
        )
        value = format_values(kernel, frame, {name: kernel.values[name]})
        warn(
            f"The estimate of '{name}' ended on its {side} bound ({value}). {meaning}", ModelWarning
        )
    if fit.system.jitter:
        warn(
            "The covariance matrix was numerically singular, so a jitter of "
            f"{fit.system.jitter:.2g} was added to its diagonal. Allow a nugget, or a less smooth "
            "covariance.",
            ModelWarning,
        )
    if not fit.converged:
        warn(
            "The search for the estimate stopped before it came to rest, most likely on a ridge. "
            "Fix a parameter, or choose a simpler covariance family.",
            ConvergenceWarning,
        )
