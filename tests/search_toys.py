"""Toy objectives, random small problems, and a checker that shares no code with the package."""

import itertools
import math

import numpy as np
from scipy.spatial.distance import cdist

from netdesign.optimizers import Problem, Zone


class Coverage:
    """Mean distance from targets to the nearest site: unusable below `fewest` sites.

    Its state refuses the calls that the protocol rules out.
    """

    def __init__(self, coordinates, scale=1.0, offset=0.0, fewest=1, seconds=1e-5):
        targets = np.random.default_rng(0).random((40, coordinates.shape[1]))
        self.distances = cdist(coordinates, targets)
        self.scale, self.offset, self.fewest, self.seconds = scale, offset, fewest, seconds

    def value(self, sites):
        if len(sites) < self.fewest:
            return math.inf
        return self.offset + self.scale * self.distances[list(sites)].min(axis=0).mean()

    def start(self, sites):
        return CoverageState(self, sites)

    def effort(self, size):
        return self.seconds, 3e-4


class CoverageState:
    def __init__(self, objective, sites):
        self.objective, self.members = objective, set(sites.tolist())

    @property
    def value(self):
        return self.objective.value(self.members)

    def scores_if_added(self, sites):
        assert self.members.isdisjoint(sites.tolist())
        objective = self.objective
        if len(self.members) + 1 < objective.fewest:
            return np.full(len(sites), np.inf)
        nearest = objective.distances[list(self.members)].min(axis=0, initial=np.inf)
        means = np.minimum(objective.distances[sites], nearest).mean(axis=1)
        return objective.offset + objective.scale * means

    def scores_if_removed(self, sites):
        assert self.members.issuperset(sites.tolist())
        return np.array([self.objective.value(self.members - {site}) for site in sites.tolist()])

    def add(self, site):
        assert site not in self.members
        self.members.add(site)

    def remove(self, site):
        self.members.remove(site)


def scattered(stations, candidates, seed=0, **constraints):
    """Random sites in the unit square, stations first."""
    size = stations + candidates
    coordinates = np.random.default_rng(seed).random((size, 2))
    return Problem(coordinates, np.arange(size) < stations, **constraints)


def arbitrary_problem(seed):
    """At most 10 sites under any mix of constraints; often impossible."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 11))
    existing = rng.random(size) < rng.choice([0, 0.4, 0.6])

    def sometimes(value, chance, otherwise=None):
        return value if rng.random() < chance else otherwise

    def bounds(available):
        least = int(rng.integers(0, available // 2 + 1))
        return least, least + int(rng.choice([0, 0, 1, size]))

    zones = []
    for number in range(rng.integers(0, 4)):
        members = np.flatnonzero(rng.random(size) < 0.5)
        least = int(rng.integers(0, members.size // 2 + 1))
        most = sometimes(least + int(rng.integers(0, 3)), 0.5)
        zones.append(Zone(f"z{number}", members, least, most))
    costs = rng.integers(np.where(existing, -2, 0), 6).astype(float)
    protected = rng.random(size) < np.where(existing, 0.2, 0.03)
    return Problem(
        rng.random((size, rng.choice([2, 3]))),
        existing,
        opened=bounds((~existing).sum()),
        closed=bounds(existing.sum()),
        protected=protected,
        forbidden=~protected & (rng.random(size) < np.where(existing, 0.03, 0.15)),
        costs=costs,
        budget=sometimes(float(rng.integers(2, 14)), 0.5),
        fixed_cost=float(rng.integers(0, 3)),
        min_spacing=sometimes(rng.uniform(0.1, 0.6), 0.6, 0.0),
        zones=zones,
        satellite=~existing & (rng.random(size) < 0.2),
    )


def obeys(problem, sites):
    """Check a plan against the definitions, by plain loops."""
    plan = {int(site) for site in sites}
    stations = set(np.flatnonzero(problem.existing).tolist())
    new = plan - stations
    return (
        len(plan) == len(sites)
        and problem.opened[0] <= len(new) <= problem.opened[1]
        and problem.closed[0] <= len(stations - plan) <= problem.closed[1]
        and plan.issuperset(np.flatnonzero(problem.protected).tolist())
        and plan.isdisjoint(np.flatnonzero(problem.forbidden).tolist())
        and (
            problem.budget is None
            or problem.fixed_cost + sum(problem.costs[site] for site in plan) <= problem.budget
        )
        and all(
            zone.least
            <= len(plan.intersection(zone.members.tolist()))
            <= (math.inf if zone.most is None else zone.most)
            for zone in problem.zones
        )
        and all(
            math.dist(problem.coordinates[a], problem.coordinates[b]) >= problem.min_spacing
            for a in new
            for b in plan - {a}
        )
    )


def all_sets(size):
    for count in range(size + 1):
        yield from itertools.combinations(range(size), count)


def all_plans(problem):
    return [sites for sites in all_sets(problem.size) if obeys(problem, sites)]
