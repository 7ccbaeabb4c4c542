"""Groups of nearby targets, each with the sites that matter to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from netdesign.arrays import Floats, Indices
from netdesign.models.criteria.local_information import shuffled_keys

_MOST_LEVELS, _MOST_COARSE = 12, 64
# Of more targets than this, those that stand close together share one search for neighbours.
_MOST_SEARCHED = 8000


class Tile(NamedTuple):
    """Rows of some targets, and of the sites that they are kriged from."""

    targets: Indices
    sites: Indices


class Neighbourhoods:
    """The nearest sites to any place, with a few from ever coarser thinnings of the network.

    The thinnings keep one site in each cell of a grid. They let a target beside a dense cluster
    see across the gap on its other side, and carry the field's long waves.
    """

    def __init__(self, points: Floats) -> None:
        self._tree, self._levels = KDTree(points), []
        order = np.argsort(shuffled_keys(points), kind="stable")
        extent = float(np.ptp(points, axis=0).max()) or 1.0
        for side in 2.0 ** (np.floor(np.log2(extent)) - 1 - np.arange(_MOST_LEVELS)):
            kept = order[_groups(np.floor(points[order] / side))[0]]
            if 2 * len(kept) > len(points):
                break
            self._levels.append((kept, KDTree(points[kept])))

    def distance(self, places: Floats, rank: int) -> Floats:
        """Return the distance from each place to its `rank`-th nearest site."""
        return self._tree.query(places, [min(rank, self._tree.n)])[0][:, 0]

    def around(self, places: Floats, count: int) -> Indices:
        """Return a row of sites for each place: the `count` nearest, then the coarse ones."""

        def nearest(tree: KDTree, most: int) -> Indices:
            return tree.query(places, np.arange(1, min(most, tree.n) + 1))[1]

        coarse = [kept[nearest(tree, min(count // 2, _MOST_COARSE))] for kept, tree in self._levels]
        return np.hstack([nearest(self._tree, count), *coarse])

    def tiles(self, places: Floats, count: int) -> list[Tile]:
        """Halve the targets until each part needs only a few times `count` sites."""
        leaders = group = np.arange(len(places))
        if len(places) > _MOST_SEARCHED:
            level = np.floor(np.log2(np.maximum(self.distance(places, count), 1e-100) / 3))
            cells = np.floor(places / 2.0 ** level[:, None])
            leaders, group = _groups(np.column_stack([level, cells]))
        places = places[leaders]
        table = self.around(places, count).astype(np.int32)
        most = 2 * count + table.shape[1] + 48
        pending, needs = [np.arange(len(places))], list[Indices]()
        tile_of = np.empty(len(places), dtype=np.intp)
        while pending:
            rows = pending.pop()
            too_many = len(rows) > 64 and len(np.unique(table[rows[:: len(rows) // 32]])) > most
            if too_many or len(sites := np.unique(table[rows])) > most:
                along = places[rows, np.ptp(places[rows], axis=0).argmax()]
                pending += np.array_split(rows[np.argsort(along, kind="stable")], 2)
            else:
                tile_of[rows] = len(needs)
                needs.append(sites.astype(np.intp))
        tile_of = tile_of[group]
        parts = np.split(np.argsort(tile_of, kind="stable"), np.cumsum(np.bincount(tile_of))[:-1])
        return [Tile(*each) for each in zip(parts, needs, strict=True)]


def _groups(cells: Floats) -> tuple[Indices, Indices]:
    """Return the first of each set of equal rows, and the set of every row."""
    order = np.lexsort(cells.T)
    is_first = np.append(True, (np.diff(cells[order], axis=0) != 0).any(axis=1))
    group = np.empty(len(cells), dtype=np.intp)
    group[order] = np.cumsum(is_first) - 1
    return order[is_first], group
