"""The constraints that a given plan breaks, in words."""

from __future__ import annotations

import numpy as np

from netdesign.arrays import Indices
from netdesign.optimizers.checks import money, ranged
from netdesign.optimizers.constraints import Constraints, build_tree
from netdesign.text import counted


def list_violations(problem: Constraints, sites: Indices) -> list[str]:
    """Return a sentence for each broken constraint."""
    inside = np.zeros(problem.size, dtype=bool)
    inside[sites] = True
    found = []
    if inside.sum() < sites.size:
        found.append("The plan lists a site more than once.")
    opened, closed = (
        (inside & ~problem.existing).sum(),
        problem.station_count - (inside & problem.existing).sum(),
    )
    if not problem.opened[0] <= opened <= problem.opened[1]:
        found.append(f"The plan opens {counted(opened, 'site')}, not {ranged(problem.opened)}.")
    if not problem.closed[0] <= closed <= problem.closed[1]:
        found.append(f"The plan closes {counted(closed, 'station')}, not {ranged(problem.closed)}.")
    if problem.places is not None and (doubled := (np.bincount(problem.places[inside]) > 1).sum()):
        found.append(f"The plan has several versions of {counted(doubled, 'place')}.")
    if missing := (problem.required & ~inside).sum():
        found.append(f"The plan leaves out {counted(missing, 'protected site')}.")
    if barred := (~problem.permitted & inside).sum():
        found.append(f"The plan uses {counted(barred, 'excluded site')}.")
    if problem.budget is not None and (cost := problem.cost(sites)) > problem.spending_limit:
        found.append(f"The plan costs {money(cost)}, above the budget of {money(problem.budget)}.")
    if crowded := len(crowded_pairs(problem, np.flatnonzero(inside))):
        found.append(
            f"The plan has {counted(crowded, 'pair')} of sites closer than "
            f"the minimum spacing of {problem.spacing_text}."
        )
    for zone in problem.zones:
        count = inside[zone.members].sum()
        holds = f"Zone '{zone.name}' has {counted(count, 'site')}"
        if count < zone.least:
            found.append(f"{holds}, but needs at least {zone.least:,}.")
        if zone.most is not None and count > zone.most:
            found.append(f"{holds}, but may have at most {zone.most:,}.")
    return found


def crowded_pairs(problem: Constraints, sites: Indices) -> Indices:
    """Return the pairs among `sites` that break the minimum spacing, shape (pairs, 2)."""
    if problem.min_spacing == 0 or sites.size < 2:
        return np.empty((0, 2), dtype=np.intp)
    tree = build_tree(problem.coordinates[sites])
    pairs = sites[tree.query_pairs(problem.conflict_radius, output_type="ndarray")]
    return pairs[~problem.existing[pairs].all(axis=1)]
