"""Data augmentation (Tanner and Wong 1987) for large networks with censored values.

The censored values are drawn exactly, given the parameters. The parameters are then drawn from
the normal approximation to their posterior given the completed data, which with hundreds of sites
is close, and under Vecchia's likelihood costs no factorisation.
"""

from __future__ import annotations

import numpy as np

from netdesign.models.arrays import Seed
from netdesign.models.estimation.censoring import Bounds
from netdesign.models.estimation.fit import Fit
from netdesign.models.kriging import KrigingSystem
from netdesign.models.neighbours.estimation import NeighbourLikelihood, climb, search_space
from netdesign.models.neighbours.prediction import drawn_kernels
from netdesign.models.neighbours.system import MOST_CONDITIONALS, NeighbourSystem
from netdesign.models.prediction.nodes import Node, Nodes

_NODES, _THINNING, _VERSIONS, _SWEEPS = 16, 2, 8, 4


def augmented_nodes(fit: Fit, bounds: Bounds, rng: Seed) -> Nodes:
    """Return equally likely parameter values, each with several imputations of its own.

    The chain starts at the estimate, with its imputations, and so needs no time to settle.
    """
    rng, near = np.random.default_rng(rng), NeighbourSystem(fit.kernel, fit.sites)
    space = search_space(fit.kernel, fit.sites, near.contrasts.residuals(fit.values), near.near)
    chains, point, nodes = fit.versions.T[:_VERSIONS], space.coordinates_of(fit.kernel), []
    for step in range(1, _NODES * _THINNING + 1):
        likelihood = NeighbourLikelihood(space, near, chains[0], True, MOST_CONDITIONALS)
        expansion = climb(likelihood, point)[0] if len(point) else likelihood(point)
        point, (kernel,) = expansion.point, drawn_kernels(expansion, len(fit.sites), 1, rng)
        system = KrigingSystem(kernel, fit.sites, near.contrasts)
        chains = bounds.redraw(chains, system.precision, rng, _SWEEPS)
        if step % _THINNING == 0:
            nodes.append(Node.solve(system, chains.T, np.inf))
    return Nodes(nodes, np.full(_NODES, 1 / _NODES), np.inf)
