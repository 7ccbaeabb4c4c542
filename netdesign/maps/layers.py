"""What a map needs to know of a group of variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from netdesign.arrays import Floats


class Regressors(Protocol):
    """The terms of a trend at any places."""

    @property
    def unknown_text(self) -> str:
        """Why a place may have no row, for messages."""

    def matrix(self, xy: Floats) -> Floats:
        """Return the rows, shape (n, p), at table coordinates; NaN where they are unknown."""


class Layer(Protocol):
    """Some variables at any places. It must pickle, to reach workers."""

    #: Per variable, its ``long_name`` and ``units``.
    variables: dict[str, dict[str, Any]]
    #: What the map's own attributes should say of this layer.
    attributes: dict[str, Any]

    @property
    def trend(self) -> Regressors:
        """Gives the rows that `compute` takes."""

    def compute(self, xy: Floats, rows: Floats) -> tuple[Mapping[str, Floats], int]:
        """Return the variables at these coordinates and trend rows, and a count of patches."""


def described(meanings: Mapping[str, tuple[str, str]]) -> dict[str, dict[str, Any]]:
    """Return a layer's `variables`, from each one's meaning and units."""
    return {name: {"long_name": text, "units": units} for name, (text, units) in meanings.items()}
