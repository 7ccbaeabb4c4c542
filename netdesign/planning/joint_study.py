"""The sites of a network that measures several variables."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from netdesign.arrays import Floats, Indices
from netdesign.errors import InputError
from netdesign.models.covariances.kernel import Kernel
from netdesign.planning.places import Places
from netdesign.planning.study import Study


@dataclass(frozen=True, eq=False)
class JointStudy(Study):
    """The sites that measure any variable, in the first variable's frame."""

    members: tuple[Study, ...] = ()

    @classmethod
    def of(cls, members: Sequence[Study]) -> JointStudy:
        """Join studies that share their region, targets and candidates."""
        first = members[0]
        if any(each.frame.crs != first.frame.crs for each in members):
            raise InputError(
                "The variables' stations are in different coordinate systems. Convert them to one."
            )
        given = first.given_region, first.targets, first.candidates
        return cls(first.model, None, first.all_stations, first.frame, *given, tuple(members))

    @cached_property
    def trend(self) -> Any:
        """The first variable's trend, which says where sites may go."""
        return self.members[0].trend

    @cached_property
    def kernel(self) -> Kernel:
        """The first variable's planning values, which say how close a close pair is."""
        return self.members[0].kernel

    @cached_property
    def new_error_variance(self) -> float:
        """Unused: each variable has its own."""
        return 0.0

    @cached_property
    def _matched(self) -> tuple[list[str], Floats, list[Indices]]:
        """The sites' ids and coordinates, and the site of each variable's stations."""
        ids, xy, sites = list[str](), np.empty((0, 2)), list[Indices]()
        everywhere = self.frame.to_space(np.vstack([each.network.xy for each in self.members]))
        extent = float(np.linalg.norm(np.ptp(everywhere, axis=0))) if len(everywhere) else 1.0
        for member in self.members:
            own = member.network
            if member.stations is not None and "id" in member.stations.columns:
                site = pd.Index(ids).get_indexer(own.ids)
                gaps = self.frame.to_space(xy[site[site >= 0]]) - self.frame.to_space(
                    own.xy[site >= 0]
                )
                if (apart := np.linalg.norm(gaps, axis=1) > 1e-3 * extent).any():
                    raise InputError(
                        f"The station '{own.ids[site >= 0][apart][0]}' stands at different places "
                        "for different variables. Give different sites different ids."
                    )
            else:  # Ids that were made up in reading mean nothing from one variable to the next.
                site = self._same_place(xy, own.xy, 1e-7 * extent)
            site[site < 0] = len(ids) + np.arange((new := site < 0).sum())
            taken = set(ids)
            ids += [f"{name}-{len(sites) + 1}" if name in taken else name for name in own.ids[new]]
            xy = np.vstack([xy, own.xy[new]])
            sites.append(site)
        return ids, xy, sites

    def _same_place(self, known: Floats, xy: Floats, within: float) -> Indices:
        """Return a known site for each point, or −1; points at one place get one each."""
        site, free = np.full(len(xy), -1), set(range(len(known)))
        if len(known):
            near = KDTree(self.frame.to_space(known)).query_ball_point(
                self.frame.to_space(xy), within
            )
            for row, options in enumerate(near):
                site[row] = min(free.intersection(options), default=-1)
                free.discard(site[row])
        return site

    @cached_property
    def network(self) -> Places:
        """Today's sites, with what each one `measures`."""
        ids, xy, sites = self._matched
        measures = np.zeros(len(ids), dtype=np.intp)
        for bit, own in enumerate(sites):
            measures[own] |= 1 << bit
        places = Places.at(
            xy, replace(self.trend, covariates=(), classes={}, kept=None), 0.0, existing=True
        )
        rows = np.ones((len(ids), len(self.trend.names)))  # Each variable has its own.
        sites_ = replace(places.sites, trend=rows)
        return replace(places, ids=np.array(ids, dtype=object), sites=sites_, measures=measures)

    def station_numbers(self, column: str) -> Floats:
        """Return a column of the stations' files at each site, from the first that has the site."""
        numbers = np.full(len(self.network), np.nan)
        for member, sites in reversed(list(zip(self.members, self._matched[2], strict=True))):
            numbers[sites] = member.station_numbers(column)
        return numbers

    @property
    def site_names(self) -> pd.Series:
        """The name of every site by id, from the first variable that gives one."""
        names = [each.site_names.rename(self.own_ids(row)) for row, each in enumerate(self.members)]
        return pd.concat(names).groupby(level=0).first()

    def warn_of_idle_stations(self, closed: Collection[str]) -> None:
        """Leave it to each variable's own part of the plan."""

    def own_ids(self, variable: int) -> dict[str, str]:
        """Return the id of each site by the id that it has among one variable's stations."""
        sites = self.network.ids[self._matched[2][variable]]
        return dict(zip(self.members[variable].network.ids, sites, strict=True))

    def seen_by(self, variable: int, places: Places) -> tuple[Places, Indices]:
        """Return one variable's versions of `places`, and each place's row in them, or −1."""
        member = self.members[variable]
        station = np.full(len(self.network) + 1, -1)
        station[self._matched[2][variable]] = np.arange(len(member.network))
        site = np.where(places.existing, pd.Index(self.network.ids).get_indexer(places.ids), -1)
        measured = np.flatnonzero((places.measures >> variable) & 1)
        # Versions that differ only in other variables are one and the same to this one.
        keys = np.column_stack([site, places.xy, places.option])[measured]
        _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        order = np.argsort(first)
        distinct = measured[first[order]]
        rows = station[site[distinct]]
        fresh = Places.at(places.xy[distinct[rows < 0]], member.trend, member.new_error_variance)
        fresh = replace(fresh, ids=places.ids[distinct[rows < 0]])
        rows[rows < 0] = len(member.network) + np.arange(len(fresh))
        own = replace(member.network.joined(fresh)[rows], option=places.option[distinct])
        position = np.where(own.known, np.cumsum(own.known) - 1, -1)
        index = np.full(len(places), -1)
        index[measured] = position[np.argsort(order)[row]]
        return own[own.known], index
