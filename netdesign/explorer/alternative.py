"""One way to change today's network, and the edits that lead to the next."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from pydantic import BaseModel, ConfigDict

from netdesign.errors import InputError


class Record(BaseModel):
    """Plain data that are checked when they are read, and never change."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def changed(self, **fields: Any) -> Any:
        """Return a copy with some fields replaced."""
        return self.model_copy(update=fields)


class NewSite(Record):
    """A site at table coordinates; `moved_from` is the station that gives way to it."""

    id: str
    x: float
    y: float
    moved_from: str | None = None


class Alternative(Record):
    """The changes to today's network.

    A search leaves alone the stations that are `protected`, and the new sites and closures that
    are `pinned`.
    """

    added: tuple[NewSite, ...] = ()
    closed: frozenset[str] = frozenset()
    protected: frozenset[str] = frozenset()
    pinned: frozenset[str] = frozenset()

    @property
    def counts(self) -> dict[str, int]:
        """How many sites are added, closed and moved, under the names of ``[design]``."""
        moves = sum(site.moved_from is not None for site in self.added)
        return {"add": len(self.added) - moves, "remove": len(self.closed) - moves, "move": moves}

    @property
    def network(self) -> Alternative:
        """The alternative without the marks that only a search heeds."""
        return self.changed(protected=frozenset(), pinned=frozenset())

    def new_site(self, name: str) -> NewSite | None:
        """Return the new site of that id, if there is one."""
        return next((site for site in self.added if site.id == name), None)

    def adding(self, site: NewSite) -> Alternative:
        """Add a site, and close the station that it comes from."""
        closed = self if site.moved_from is None else self.closing(site.moved_from)
        return closed.changed(added=(*self.added, site))

    def relocating(self, old: NewSite, new: NewSite) -> Alternative:
        """Put a new site elsewhere; it stays pinned if it was."""
        added = tuple(new if site is old else site for site in self.added)
        pinned = self.pinned - {old.id} | ({new.id} if old.id in self.pinned else set())
        return self.changed(added=added, pinned=pinned)

    def closing(self, name: str) -> Alternative:
        """Close a station, or take a new site away."""
        if name in self.protected:
            raise InputError(f"{name} is protected. Lift its protection first.")
        if self.new_site(name):
            return self.restoring(name)
        return self.changed(closed=self.closed | {name})

    def restoring(self, name: str) -> Alternative:
        """Take back an addition or a closure, or both halves of a move."""
        halves = ({site.id, site.moved_from} for site in self.added)
        names = next((both for both in halves if name in both), {name})
        added = tuple(site for site in self.added if site.id not in names)
        return self.changed(added=added, closed=self.closed - names, pinned=self.pinned - names)

    def holding(self, name: str) -> Alternative:
        """Pin a change or protect a station that stays; if it is so already, release it."""
        if name not in self.closed and not self.new_site(name):
            return self.changed(protected=self.protected ^ {name})
        halves = ({site.id, site.moved_from} for site in self.added)
        names = next((both for both in halves if name in both), {name}) - {None}
        return self.changed(
            pinned=self.pinned - names if name in self.pinned else self.pinned | names
        )

    def among(self, stations: Collection[str]) -> Alternative:
        """Forget the stations that today's network no longer has, and sites that it now has."""
        added = tuple(
            site if site.moved_from in stations else site.changed(moved_from=None)
            for site in self.added
            if site.id not in stations
        )
        closed = self.closed.intersection(stations)
        return Alternative(
            added=added,
            closed=closed,
            protected=self.protected.intersection(stations),
            pinned=self.pinned & (closed | {site.id for site in added}),
        )
