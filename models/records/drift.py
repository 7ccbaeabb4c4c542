"""How far a station's level wanders from one stretch of time to another.

Monitors are recalibrated and their surroundings change, so a closed station's later level is not
quite the one that was learned. On real records that is about a fifth of the squared error.
"""

from __future__ import annotations

import numpy as np

from netdesign.arrays import Floats
from netdesign.models.records.conditioning import LeftOut, definite_inverse

# The degrees of freedom of a station's offset: the heaviest tail that has a variance.
_TAIL = 3


def drift_variance(blocks: list[LeftOut], precision: Floats) -> float:
    """Return τ², the variance of a station's level between F blocks of time.

    A block's mean error, predicted from the other blocks, has the variance
    ``τ² · F/(F − 1) · (1 + Σβ²)`` beyond that of independent periods. The weights β carry the
    other stations' drift into it.

    Parameters
    ----------
    blocks : list of LeftOut
        Each block's errors under the estimates from the others.
    precision : ndarray, shape (n, n)
        S⁻¹, which gives β.
    """
    counts = np.array([np.isfinite(each.error).sum(axis=1) for each in blocks])
    others = counts.sum(axis=0) - counts
    known, weight = (counts > 0) & (others > 0), precision.diagonal()
    if not known.any():
        return 0.0
    counts, others = np.maximum(counts, 1), np.maximum(others, 1)
    means = np.array([np.nansum(each.error, axis=1) for each in blocks]) / counts
    spreads = np.array([np.nansum(each.variance, axis=1) for each in blocks]) / counts
    excess = means**2 - spreads * (1 / counts + 1 / others)
    gain = np.square(precision).sum(axis=1) / weight**2 * len(blocks) / (len(blocks) - 1)
    return max(float((known * excess * weight).sum() / (known * gain * weight).sum()), 0.0)


def drift_shares(levels: Floats, stationary: Floats) -> Floats:
    """Return each station's drift variance over the network's mean, ``(3 + z²)/4``.

    z is the error of kriging the station's level from the others' with the covariance
    `stationary`, over the root mean square of those errors. A level that the neighbours do not
    explain comes from a local source or from the instrument, and both change.
    """
    precision = definite_inverse(stationary)
    total = precision.sum(axis=1)
    errors = precision @ (levels - total @ levels / total.sum()) / precision.diagonal()
    squares = errors**2 / mean if (mean := np.mean(errors**2)) > 0 else np.ones(len(levels))
    return (_TAIL + squares) / (_TAIL + 1)
