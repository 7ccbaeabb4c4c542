"""Plans made without the objective, to show what optimising gains."""

from __future__ import annotations

import numpy as np

from netdesign.arrays import Indices
from netdesign.optimizers.choosers import RankedChooser, SpreadingChooser
from netdesign.optimizers.construction import build
from netdesign.optimizers.feasibility import find_plan
from netdesign.optimizers.ledger import Ledger
from netdesign.optimizers.problem import Problem

SPREADING_PASSES = 2
MOST_RELOCATIONS = 200


def random_plan(problem: Problem, rng: np.random.Generator | int | None = None) -> Indices:
    """Draw a feasible plan at random.

    Satellites are used only where nothing else fits. With a free count, sites are added while
    any fits. The draw is site by site, so it is not exactly uniform over feasible plans.

    Parameters
    ----------
    problem : Problem
    rng : numpy.random.Generator or int, optional

    Returns
    -------
    ndarray of int
        The sorted sites of the plan.
    """
    rng = np.random.default_rng(rng)
    ledger = Ledger(problem, find_plan(problem, rng))
    build(ledger, RankedChooser.at_random(problem, rng))
    return ledger.sites


def space_filling_plan(problem: Problem, rng: np.random.Generator | int | None = None) -> Indices:
    """Close the most crowded stations, and open sites that cover the pool evenly.

    Satellites are used only where nothing else fits. With a free count, sites are added while
    any fits.

    Parameters
    ----------
    problem : Problem
    rng : numpy.random.Generator or int, optional

    Returns
    -------
    ndarray of int
        The sorted sites of a feasible plan.
    """
    rng = np.random.default_rng(rng)
    fallback = find_plan(problem, rng)
    ledger = Ledger(problem, problem.base_plan)
    chooser = SpreadingChooser(ledger, rng)
    if not build(ledger, chooser):
        ledger.move_to(fallback)
    # The first sites were placed before the later ones were known.
    for _ in range(SPREADING_PASSES):
        for site in ledger.new_sites()[: MOST_RELOCATIONS // SPREADING_PASSES]:
            chooser.relocate(site)
    build(ledger, chooser)
    return ledger.sites
