"""A base for objects that never change once built."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np

__all__ = ["Immutable"]


class Immutable:
    """Refuses assignment and keeps its arrays read-only, yet has an ordinary constructor."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed; make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed; make a new one.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def _set(self, **fields: Any) -> Self:
        for name, value in fields.items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                value = value.copy()
                value.flags.writeable = False
            self.__dict__[name] = value
        return self

    def _with(self, **fields: Any) -> Self:
        return copy.copy(self)._set(**fields)
