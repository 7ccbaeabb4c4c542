"""Scores for batches of one-site changes, from the exact updates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netdesign.errors import NumericalError
from netdesign.models.arrays import Array, Indices, inverse_root
from netdesign.models.criteria.base import (
    Criterion,
    InformationCriterion,
    Setting,
    TargetCriterion,
    Terms,
)
from netdesign.models.criteria.terms import EXACT, has_enough_contrasts
from netdesign.models.criteria.updates import Change, UpdatedSystem

# A block of sites by targets this size keeps the work arrays in the cache.
_BLOCK = 16_384
_LARGEST_BATCH = 128
_WEAR_LIMIT = 2000.0


class KrigingState:
    """A design under search, for criteria built on kriging and information.

    While the design is too small or singular to factorise, scores come from `fresh_value`.
    """

    def __init__(
        self,
        criterion: Criterion,
        setting: Setting,
        sites: Indices,
        fresh_value: Callable[[Indices], float],
    ) -> None:
        self._criterion, self._setting, self._fresh_value = criterion, setting, fresh_value
        self._floor = EXACT * setting.typical_variance
        self._members = [int(site) for site in sites]
        self._factorise()

    def _factorise(self) -> None:
        self._value: float | None = None
        try:
            self._system: UpdatedSystem | None = UpdatedSystem(self._setting, self._members)
        except NumericalError:
            self._system = None

    @property
    def value(self) -> float:
        """The score of the present design."""
        if self._value is None:
            with np.errstate(all="ignore"):
                self._value = np.inf if self._system is None else self._present(self._system)
        return self._value

    def scores_if_added(self, sites: Indices) -> Array:
        """Score the design with each of `sites` added in turn."""
        return self._scores(np.asarray(sites, dtype=np.intp), 1)

    def scores_if_removed(self, sites: Indices) -> Array:
        """Score the design with each of `sites` removed in turn."""
        return self._scores(np.asarray(sites, dtype=np.intp), -1)

    def add(self, site: int) -> None:
        """Put a site into the design."""
        self._members.append(int(site))
        self._apply(site, 1)

    def remove(self, site: int) -> None:
        """Take a site out of the design."""
        self._members.remove(site)
        self._apply(site, -1)

    def _apply(self, site: int, sign: int) -> None:
        system = self._system
        if system is not None and len(self._members) <= system.capacity:
            change = (system.adding if sign > 0 else system.removing)(np.array([site]))
            if change.possible[0]:
                system.apply(change)
                if system.wear < _WEAR_LIMIT:
                    self._value = None
                    return
        self._factorise()

    def _scores(self, sites: Indices, sign: int) -> Array:
        system, members = self._system, np.array(self._members, dtype=np.intp)
        if not (len(sites) and has_enough_contrasts(self._setting, len(members) + sign)):
            return np.full(len(sites), np.inf)
        if system is None:
            designs = (np.append(members, x) if sign > 0 else members[members != x] for x in sites)
            return np.array([self._fresh_value(design) for design in designs])
        describe = system.adding if sign > 0 else system.removing
        batches = np.array_split(sites, -(-len(sites) // _LARGEST_BATCH))
        with np.errstate(all="ignore"):
            return np.concatenate([self._score(system, describe(batch)) for batch in batches])

    def _roots(self, system: UpdatedSystem, information: Array) -> tuple[Array, np.ndarray]:
        past = self._setting.past_information
        past = 0.0 if past is None else system.basis.T @ past @ system.basis
        return inverse_root(self._setting.rounds * information + past)

    def _of_information(self, system: UpdatedSystem, root: Array) -> Array:
        assert isinstance(self._criterion, InformationCriterion)
        in_logs = root @ (system.basis.T * self._setting.log_units)
        return self._criterion.of_covariance(in_logs.swapaxes(-1, -2) @ in_logs)

    def _present(self, system: UpdatedSystem) -> float:
        root, usable = self._roots(system, system.information)
        if not (usable and has_enough_contrasts(self._setting, len(self._members))):
            return np.inf
        if not isinstance(self._criterion, TargetCriterion):
            return float(self._of_information(system, root))
        active = root[:, : len(system.active)]
        slopes = system.variance_slopes
        if system.scale_free:
            slopes = np.vstack([slopes, system.variance])
        added = np.tensordot(active.T @ active, system.added_error)
        spread = np.square(root @ slopes).sum(axis=0)
        values = self._at_targets(system.variance.copy(), added, spread)
        return float(self._setting.gather([self._setting.summarise(values)]))

    def _at_targets(self, variance: Array, added: Array, slope_squares: Array) -> Array:
        assert isinstance(self._criterion, TargetCriterion)
        if variance.min() <= self._floor:
            exact = variance <= self._floor
            variance[exact], added[exact], slope_squares[exact] = self._floor, 0.0, 0.0
        slope_squares /= np.square(variance)
        return self._criterion.at_targets(Terms(variance, added, slope_squares))

    def _score(self, system: UpdatedSystem, change: Change) -> Array:
        root, usable = self._roots(system, system.information_after(change))
        if isinstance(self._criterion, TargetCriterion):
            scores = self._over_targets(system, change, root)
        else:
            scores = self._of_information(system, root)
        return np.where(usable & change.possible, scores, np.inf)

    def _over_targets(self, system: UpdatedSystem, change: Change, root: Array) -> Array:
        setting, sign = self._setting, change.sign
        size, k = change.variance_slopes.shape
        active = np.ascontiguousarray(root[:, :, :k])
        inverse = active.swapaxes(1, 2) @ active
        u = change.variance[:, None]
        own_added = np.einsum("bij,bij->b", inverse, change.added_error)[:, None]
        coefficients = (-2 * sign * change.weight_slopes.swapaxes(1, 2) @ inverse).reshape(size, -1)
        flat_inverse, scaled_inverse = inverse.reshape(size, -1), sign * inverse / u[:, :, None]
        flat_added = system.added_error.reshape(k * k, len(system.variance))
        parts = []
        for columns, targets in setting.targets.chunks(_BLOCK // size):
            # Rows: the slopes of the new variance along the active directions, then itself.
            stack = np.empty((size, k + 1, len(targets)))
            shifts, variance = stack[:, :k], stack[:, k]
            beta = system.effects(change, columns, targets, shifts)
            added = system.shared_error(coefficients, columns)
            added += own_added * beta
            added *= beta
            added += flat_inverse @ flat_added[:, columns]
            added += np.einsum("bkm,bkm->bm", scaled_inverse @ shifts, shifts)
            shifts += (change.variance_slopes / 2)[:, :, None] * beta[:, None]
            shifts *= (-2 * sign * beta)[:, None]
            shifts += system.variance_slopes[:, columns]
            beta *= beta
            beta *= -sign * u
            beta += system.variance[columns]
            variance[...] = beta
            whitened = root @ stack[:, : root.shape[2]]
            values = self._at_targets(beta, added, np.einsum("bkm,bkm->bm", whitened, whitened))
            parts.append(setting.summarise(values, columns))
        return setting.gather(parts)
