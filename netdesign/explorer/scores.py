"""The criterion of an alternative, and of each of its variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netdesign.arrays import Floats
from netdesign.explorer.live_design import LiveDesign
from netdesign.planning.places import Places
from netdesign.planning.planner import Planner

#: Is told the fraction of some work that is done, and may raise to end it.
Tick = Callable[[float], object]

# An edit waits for at most one batch of other work.
_BATCH_SECONDS, _BATCH_SIZES = 0.1, (32, 512)


@dataclass(frozen=True, eq=False)
class Measured:
    """One variable, with a planner for it alone."""

    name: str
    planner: Planner
    design: LiveDesign

    def seen(self, places: Places) -> Places:
        """Return those of the places that measure this variable, as its own planner has them."""
        return places


class Scores:
    """Scores networks that differ little from one call to the next."""

    def __init__(self, planner: Planner) -> None:
        stations = planner.study.stations
        name = (stations is not None and stations.name) or "the measured quantity"
        self.variables = [
            Measured(name, planner, LiveDesign(planner.scorer, planner.study.network))
        ]
        self.today = self.each(planner.study.network)

    def each(self, network: Places) -> Floats:
        """Return each variable's criterion."""
        return np.array([each.design.value(each.seen(network)) for each in self.variables])

    def combined(self, criteria: Floats) -> Floats:
        """Return the criterion from the variables' own, which lie along the first axis."""
        return criteria[0]

    def seconds_per_score(self, network: Places) -> float:
        """Estimate what one place costs in `after_each`."""
        return sum(each.design.seconds_per_score(each.seen(network)) for each in self.variables)

    def changes(self, network: Places, places: Places, adding: bool, tick: Tick) -> Floats:
        """Return how the criterion changes with each of `places` added, or taken out."""
        size = int(np.clip(_BATCH_SECONDS / self.seconds_per_score(network), *_BATCH_SIZES))
        (own,) = self.variables
        own.design.expect(places)
        changes = np.empty(len(places))
        for start in range(0, len(places), size):
            tick(start / len(places))
            rows = slice(start, start + size)
            changes[rows] = own.design.changes(network, places[rows], adding)
        return changes
