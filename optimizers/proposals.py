"""Which candidates are worth scoring, when the pool is too large to score them all."""

from __future__ import annotations

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.optimizers.constraints import build_tree
from netdesign.optimizers.construction import Filter
from netdesign.optimizers.ledger import Ledger
from netdesign.optimizers.problem import Problem

MEMORY = 192
NEAREST = 8
NEIGHBOURHOOD = 48


class Neighbours:
    """Nearest candidates. Satellites have their own tree, or they would hide all others."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        regular = problem.regular[problem.candidates]
        kinds = problem.candidates[regular], problem.candidates[~regular]
        self.kinds = [kind for kind in kinds if kind.size]
        self._trees = [build_tree(problem.coordinates[kind]) for kind in self.kinds]
        self._known: dict[int, Indices] = {}

    def of(self, site: int) -> Indices:
        """Return the nearest of each kind, shape (kinds, NEIGHBOURHOOD), repeated if too few."""
        if site not in self._known:
            point = self.problem.coordinates[site]
            self._known[site] = np.array(
                [
                    np.resize(
                        kind[tree.query(point, min(NEIGHBOURHOOD, kind.size))[1]], NEIGHBOURHOOD
                    )
                    for kind, tree in zip(self.kinds, self._trees, strict=True)
                ]
            )
        return self._known[site]


class Proposals:
    """Draws batches of sites to add, and remembers those that scored well."""

    def __init__(
        self, ledger: Ledger, neighbours: Neighbours, rng: np.random.Generator, memory: list[int]
    ) -> None:
        self.ledger, self.neighbours, self.rng, self.memory = ledger, neighbours, rng, memory

    def draw(self, allowed: Filter, size: int, around: int | None = None) -> Indices:
        """Return about `size` allowed sites, or all if there are no more, sorted.

        They are a mix of neighbours of `around`, sites beside members (to form close pairs),
        sites that scored well lately, closed stations and random ones.
        """
        everything = self.ledger.problem.undecided
        if everything.size <= 2 * size or not self.neighbours.kinds:
            return self.sample(everything[allowed(everything)], 2 * size)
        parts = [self._beside_members(size // 6), self.sample(self.ledger.closed_stations(), 4)]
        if self.memory:
            parts.append(self._pick(np.array(self.memory), size // 4))
        if around is not None:
            parts.append(self._near(around, size // 4))
        batch = np.unique(np.concatenate(parts))
        batch = batch[allowed(batch)]
        missing = max(size - batch.size, size // 4)
        kinds = self.neighbours.kinds
        extra = np.concatenate([self._pick(kinds[0], 3 * missing), self._pick(kinds[-1], missing)])
        extra = extra[allowed(extra)]
        if extra.size < missing // 2:
            # The constraints leave little of the pool, so chance alone would miss it.
            extra = everything[allowed(everything)]
        return np.union1d(batch, self.sample(extra, missing))

    def around(self, sites: Indices, allowed: Filter) -> Indices:
        """Return the allowed candidates nearest to `sites`, sorted."""
        if not self.neighbours.kinds:
            return sites[:0]
        near = np.unique([self.neighbours.of(site)[:, : NEAREST + 1] for site in sites.tolist()])
        return near[allowed(near)]

    def remember(self, sites: Indices, scores: Floats) -> None:
        """Keep the best few of a scored batch, forgetting the oldest."""
        for site in sites[np.argsort(scores, kind="stable")[:3]].tolist():
            if site in self.memory:
                self.memory.remove(site)
            self.memory.append(site)
        del self.memory[:-MEMORY]

    def sample(self, sites: Indices, size: int) -> Indices:
        """Return `size` of `sites` at random, or all if there are no more, sorted."""
        return np.sort(sites if sites.size <= size else self.rng.choice(sites, size, replace=False))

    def _pick(self, sites: Indices, size: int) -> Indices:
        return sites[self.rng.integers(sites.size, size=size)]

    def _near(self, site: int, size: int) -> Indices:
        table = self.neighbours.of(site)
        # Squaring favours the nearest, without shutting out the rest.
        ranks = (self.rng.random(size) ** 2 * NEIGHBOURHOOD).astype(int)
        return table[self.rng.integers(len(table), size=size), ranks]

    def _beside_members(self, size: int) -> Indices:
        members = self.ledger.sites
        if not members.size:
            return members
        ranks = (self.rng.random(size) ** 2 * 2 * NEAREST).astype(int)
        hosts = self._pick(members, size).tolist()
        beside = [self.neighbours.of(host)[-1, k] for host, k in zip(hosts, ranks, strict=True)]
        return np.array(beside, dtype=np.intp)
