"""The criterion of an alternative, and of each of its variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netdesign.arrays import Floats, Indices
from netdesign.explorer.live_design import LiveDesign
from netdesign.planning.joint import JointScorer, Weighing
from netdesign.planning.joint_study import JointStudy
from netdesign.planning.places import Places
from netdesign.planning.planner import Planner

#: Is told the fraction of some work that is done, and may raise to end it.
Tick = Callable[[float], object]

# An edit waits for at most one batch of other work.
_BATCH_SECONDS, _BATCH_SIZES = 0.1, (32, 512)


class Measured:
    """One variable, with a planner for it alone; `row` is its number in a `joint` study."""

    def __init__(
        self, name: str, planner: Planner, joint: JointStudy | None = None, row: int = 0
    ) -> None:
        self.name, self.planner, self._joint, self._row = name, planner, joint, row
        self.design = LiveDesign(planner.scorer, planner.study.network)
        own = planner.study.network.ids
        #: The id of each site, by the id that it has among this variable's stations.
        self.site_ids = dict(zip(own, own, strict=True)) if joint is None else joint.own_ids(row)

    def located(self, places: Places) -> tuple[Places, Indices]:
        """Return the places that measure this variable, and each place's row in them, or −1."""
        if self._joint is None:
            return places, np.arange(len(places))
        return self._joint.seen_by(self._row, places)

    def seen(self, places: Places) -> Places:
        """Return the places that measure this variable, as its own planner has them."""
        return self.located(places)[0]


class Scores:
    """Scores networks that differ little from one call to the next; `name` is a lone variable's."""

    def __init__(self, planner: Planner, name: str) -> None:
        self._weighing: Weighing | None = None
        if isinstance(scorer := planner.scorer, JointScorer):
            self._weighing, members = scorer.weighing, enumerate(planner.variables.items())
            self.variables = [Measured(*each, scorer.study, row) for row, each in members]
        else:
            self.variables = [Measured(name, planner)]
        self.today = self.each(planner.study.network)

    def each(self, network: Places) -> Floats:
        """Return each variable's criterion."""
        return np.array([each.design.value(each.seen(network)) for each in self.variables])

    def combined(self, criteria: Floats) -> Floats:
        """Return the criterion from the variables' own, which lie along the first axis."""
        return criteria[0] if self._weighing is None else self._weighing.value(criteria)

    def seconds_per_score(self, network: Places) -> float:
        """Estimate what one place costs in `changes`."""
        return sum(each.design.seconds_per_score(each.seen(network)) for each in self.variables)

    def changes(
        self, network: Places, places: Places, adding: bool, tick: Tick, steering: bool = False
    ) -> Floats:
        """Return how the criterion changes with each of `places` added, or taken out.

        With `steering`, passing a variable's limit has the price that it has in a search.
        """
        changes, count = np.zeros((len(self.variables), len(places))), len(self.variables)
        for row, variable in enumerate(self.variables):
            (own, index), present = variable.located(places), variable.seen(network)
            seconds = variable.design.seconds_per_score(present)
            size = int(np.clip(_BATCH_SECONDS / seconds, *_BATCH_SIZES))
            variable.design.expect(own)
            # The last entry stands for the places that do not measure this variable.
            values = np.zeros(len(own) + 1)
            for start in range(0, len(own), size):
                tick((row + start / len(own)) / count)
                rows = slice(start, min(start + size, len(own)))
                values[rows] = variable.design.changes(present, own[rows], adding)
            changes[row] = values[index]
        if self._weighing is None:
            return changes[0]
        combine = self._weighing.steering if steering else self._weighing.value
        now = self.each(network)
        with np.errstate(invalid="ignore"):
            return combine(now[:, None] + changes) - combine(now)
