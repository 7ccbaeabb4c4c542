"""Many small patterns of gaps in one call, against the loop over them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netdesign.errors import NumericalError
from netdesign.models.supporting.gaps import Gaps


@given(st.integers(0, 10_000), st.floats(0.2, 0.9))
def test_the_stack_equals_the_loop(seed, share):
    rng = np.random.default_rng(seed)
    missing = np.tile(rng.random((12, 60)) < share, 2)
    residuals = np.where(missing, np.nan, rng.standard_normal(missing.shape))
    stacked, looped, weights = Gaps.of(missing), Gaps.of(missing), rng.standard_normal((3, 120))
    vars(looped)["_stack"] = None
    assert stacked._stack is not None
    for root in rng.standard_normal((2, 12, 30)):
        precision = root @ root.T
        assert stacked.fill(residuals, precision) == pytest.approx(
            looped.fill(residuals, precision)
        )
        assert stacked.covariance_sums(precision, weights) == pytest.approx(
            looped.covariance_sums(precision, weights)
        )
    with pytest.raises(NumericalError, match="singular"):
        stacked.fill(residuals, -np.eye(12))
