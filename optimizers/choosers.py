"""Ways to pick sites that need no objective."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from netdesign.arrays import Indices
from netdesign.optimizers.constraints import Constraints, build_tree
from netdesign.optimizers.construction import Filter
from netdesign.optimizers.ledger import Ledger

BLOCK = 1024
PROBES = 2000
SPREAD_CANDIDATES = 192


def first_allowed(order: Indices, allowed: Filter, count: int) -> Indices:
    """Return the first `count` allowed sites, testing little more of `order` than it takes."""
    found, start, block = order[:0], 0, BLOCK
    while start < order.size and found.size < count:
        sites = order[start : start + block]
        found = np.concatenate([found, sites[allowed(sites)]])
        start, block = start + block, 4 * block
    return found[:count]


def gaps(
    problem: Constraints, sites: Indices, network: Indices, rank: int = 1
) -> NDArray[np.float64]:
    """Return the distance from each site to its `rank`-th nearest in `network`."""
    tree = build_tree(problem.coordinates[network])
    return tree.query(problem.coordinates[sites], k=[rank])[0][:, 0]


class RankedChooser:
    """Adds the allowed site of lowest rank while any fits, and removes that of highest rank."""

    def __init__(self, problem: Constraints, rank: NDArray[np.float64]) -> None:
        self.rank = rank
        self.order = problem.undecided[np.argsort(rank[problem.undecided], kind="stable")]

    @classmethod
    def at_random(cls, problem: Constraints, rng: np.random.Generator) -> RankedChooser:
        """Rank the sites at random, with satellites last."""
        return cls(problem, rng.random(problem.size) + ~problem.regular)

    def addition(self, allowed: Filter, optional: bool) -> int | None:
        found = first_allowed(self.order, allowed, 1)
        return int(found[0]) if found.size else None

    def removal(self, options: Indices, optional: bool) -> int | None:
        return None if optional else int(options[np.argmax(self.rank[options])])


class SpreadingChooser:
    """Removes the most crowded site, and adds the one that best covers what is left bare.

    Coverage is the squared distance from a sample of the pool to the network. Taking the
    farthest site instead would line the border of the region.
    """

    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        self.ledger, self.rng = ledger, rng
        self.problem = problem = ledger.problem
        regular = np.flatnonzero(problem.regular)
        self.probes = rng.permutation(regular if regular.size else problem.size)[:PROBES]
        shuffled = rng.permutation(problem.undecided)
        self.tiers = shuffled[problem.regular[shuffled]], shuffled[~problem.regular[shuffled]]

    def addition(self, allowed: Filter, optional: bool) -> int | None:
        for tier in self.tiers:
            order = np.roll(tier, self.rng.integers(tier.size + 1))
            if (options := first_allowed(order, allowed, SPREAD_CANDIDATES)).size:
                return int(options[np.argmin(self._bareness_with(options))])
        return None

    def relocate(self, site: int) -> None:
        """Move a site of a feasible plan, if another position covers better."""
        self.ledger.toggle(site)
        rival = self.addition(self.ledger.feasible_with, optional=False)
        options = np.array([site, site if rival is None else rival])
        best = np.lexsort((self._bareness_with(options), ~self.problem.regular[options]))[0]
        self.ledger.toggle(options[best])

    def _bareness_with(self, options: Indices) -> NDArray[np.float64]:
        from scipy.spatial.distance import cdist

        points = self.problem.coordinates
        squared = cdist(points[options], points[self.probes], "sqeuclidean")
        present = gaps(self.problem, self.probes, self.ledger.sites) ** 2
        return np.minimum(squared, present, out=squared).sum(axis=1)

    def removal(self, options: Indices, optional: bool) -> int | None:
        if optional:
            return None
        # A site is its own nearest; the third nearest settles which of a close pair goes.
        nearest, next_nearest = (gaps(self.problem, options, self.ledger.sites, k) for k in (2, 3))
        return int(options[np.lexsort((next_nearest, nearest))[0]])
