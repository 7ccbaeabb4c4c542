"""Outliers that hide each other: neighbouring stations that are wrong together.

For a group with indicator u, ``z = uᵀWY / √(uᵀWu)`` tests a common shift of its members against
what all the other stations predict. It is standard normal if the model holds.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from netdesign.arrays import Floats, Indices

_SIZES = (1, 2, 3)
_MOST_FOUND = 20


class Group(NamedTuple):
    """Rows of stations, their test statistic, and their estimated shift in the model's units."""

    rows: Indices
    z: float
    shift: float


def outlying_groups(
    points: Floats,
    alpha: Floats,
    precision: Any,
    testable: Any,
    variance_factor: Callable[[Indices], Floats] | None = None,
) -> list[Group]:
    """Test each station alone and with its one and two nearest neighbours, at 5% in all.

    The most extreme group is set aside before the next is sought, so that sound stations are not
    blamed for differing from it. The search stops at 20 groups.

    Parameters
    ----------
    points : ndarray, shape (n, d)
    alpha : ndarray, shape (n,)
        WY.
    precision : array-like, shape (n, n)
        W. Only ``precision[rows, columns]`` and ``precision @ matrix`` are used, so it may be
        sparse or implicit.
    testable : ndarray of bool, shape (n,)
        The stations that may be in a group.
    variance_factor : callable, optional
        From groups, shape (g, size), to a factor of 1 or more on each statistic's variance.
    """
    rows = np.flatnonzero(testable)
    sizes = [size for size in _SIZES if 4 * size <= len(rows)]
    if not sizes:
        return []
    nearest = rows[KDTree(points[rows]).query(points[rows], k=sizes)[1]]
    groups = [rows[:, None], *(np.sort(nearest[:, :size], axis=1) for size in sizes[1:])]
    tested = [_Tested(np.unique(each, axis=0), precision, variance_factor) for each in groups]
    limit = -ndtri(0.025 / sum(len(each.groups) for each in tested))
    found: list[Group] = []
    removed = np.empty((len(points), 0))  # W less `removed removedᵀ` is W without those found.
    while len(found) < _MOST_FOUND:
        worst = max((each.worst(alpha, limit) for each in tested), key=lambda group: abs(group.z))
        if abs(worst.z) <= limit:
            break
        found.append(worst)
        for row in worst.rows:
            column = precision @ (np.arange(len(points)) == row) - removed @ removed[row]
            if column[row] > 0:
                alpha = alpha - column * alpha[row] / column[row]
                removed = np.column_stack([removed, column / np.sqrt(column[row])])
                for each in tested:
                    each.set_aside(row, removed[:, -1])
    return found


class _Tested:
    """Groups of one size, with the variance ``uᵀWu`` of each."""

    def __init__(self, groups: Indices, precision: Any, variance_factor: Any) -> None:
        self.groups, own = groups, sum(precision[a, a] for a in groups.T)
        self._variance = own + 2 * sum(precision[a, b] for a, b in combinations(groups.T, 2))
        self._variance_factor, self._factor = variance_factor, np.ones(len(groups))
        self._asked = np.full(len(groups), variance_factor is None)
        # A group that alone determines a trend term has no variance but rounding error.
        self._floor = 1e-9 * own

    def set_aside(self, row: int, direction: Floats) -> None:
        self._variance -= direction[self.groups].sum(axis=1) ** 2
        self._variance[(self.groups == row).any(axis=1)] = 0.0

    def worst(self, alpha: Floats, limit: float) -> Group:
        variance = np.where(self._variance > self._floor, self._variance, np.inf)
        sums = alpha[self.groups].sum(axis=1)
        # Factors are 1 or more, so only groups that are beyond the limit without one need theirs.
        if (new := ~self._asked & (sums**2 > limit**2 * variance)).any():
            self._factor[new], self._asked[new] = self._variance_factor(self.groups[new]), True
        z = sums / np.sqrt(variance * self._factor)
        i = np.abs(z).argmax()
        return Group(self.groups[i], float(z[i]), float(sums[i] / variance[i]))
