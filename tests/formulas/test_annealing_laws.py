"""The chances with which a warm search moves."""

import numpy as np
import pytest

from netdesign.optimizers import FunctionObjective, Problem
from netdesign.optimizers.moves import Mover
from netdesign.optimizers.proposals import Neighbours, Proposals
from netdesign.optimizers.walk import Record, Walk
from netdesign.optimizers.workload import Workload

TEMPERATURE, STEPS = 2.0, 3000


def shares_of_visits(scores, move):
    """Move a plan of one site, whose score is its entry in `scores`, and count where it is."""
    count, start = len(scores), np.array([0])
    problem = Problem(np.c_[np.arange(count), np.zeros(count)], np.zeros(count, bool), (1, 1))
    objective = FunctionObjective(lambda sites: scores[sites].sum() if len(sites) else np.inf)
    walk = Walk(objective, problem, start, Workload.estimate(objective, problem, start), Record())
    walk.arrive(walk.value())
    proposals = Proposals(walk.ledger, Neighbours(problem), np.random.default_rng(1), [])
    mover = Mover(walk, proposals, breadth=16)
    mover.temperature = TEMPERATURE
    visits = np.zeros(count)
    for _ in range(STEPS):
        move(mover, walk.ledger.sites.item())
        visits[walk.ledger.sites] += 1
    return visits / STEPS


@pytest.mark.parametrize(
    ("scores", "move"),
    [
        ([0.0, 1.0, 3.0, 6.0], lambda mover, site: mover.relocate(site)),
        # With two sites the proposal is symmetric, so the Metropolis rule alone sets the shares.
        ([0.0, 2.5], lambda mover, site: mover.rebuild([site], [site])),
    ],
    ids=["relocate", "rebuild"],
)
def test_plans_are_visited_by_their_boltzmann_weights(scores, move):
    weights = np.exp(-np.array(scores) / TEMPERATURE)
    expected = weights / weights.sum()
    errors = np.sqrt(expected * (1 - expected) / STEPS)
    assert (shares_of_visits(np.array(scores), move) - expected) / errors == pytest.approx(0, abs=4)
