import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import ALL_FAMILIES, example_kernel

from netdesign.errors import InputError
from netdesign.models.covariances.base import Covariance, Parameter
from netdesign.models.covariances.distances import StretchedDistance
from netdesign.models.covariances.kernel import Kernel
from netdesign.models.covariances.matern import Matern
from netdesign.models.covariances.powers import Exponential, ExponentialPower


class OneMethod(Covariance):
    parameters = ExponentialPower.parameters

    def evaluate(self, distance, variance, range, power):
        return variance * np.exp(-((distance / range) ** power))


def dense(entry, like):
    return np.zeros_like(like) if entry is None else entry


@pytest.mark.parametrize("family", ALL_FAMILIES)
@pytest.mark.parametrize("count", [20, 500], ids=["direct", "table"])
@pytest.mark.parametrize("stretched", [False, True])
def test_derivatives_match_finite_differences(family, count, stretched):
    kernel = example_kernel(family)
    if stretched:
        values = {**kernel.values, **StretchedDistance.from_ellipse(20, 0.6)}
        kernel = Kernel(kernel.covariance, values, tuple(values), StretchedDistance())
    points = np.random.default_rng(0).random((count, 2))
    separation = kernel.distance.separation(points[:1], points)
    if "spherical" in family:  # Its second derivative jumps at the range.
        length = kernel.values.get("range") or kernel.values["range_1"]
        away = abs(kernel.distance.of(separation, kernel.values)[0] - length) > 1e-3
        separation = separation[..., away]
    jet = kernel.signal(separation, 2)
    for i, name in enumerate(kernel.estimated):
        low, high = (
            kernel.with_values(**{name: kernel.values[name] + step}).signal(separation, 1)
            for step in (-1e-4, 1e-4)
        )
        slope = (high.value - low.value) / 2e-4
        assert dense(jet.first[i], slope) == pytest.approx(slope, rel=1e-5, abs=1e-6)
        for j, (up, down) in enumerate(zip(high.first, low.first, strict=True)):
            second = (dense(up, slope) - dense(down, slope)) / 2e-4
            assert dense(jet.second[i][j], slope) == pytest.approx(second, rel=1e-4, abs=1e-4)


@given(st.floats(0.05, 60), st.floats(1e-3, 1e6), st.sampled_from([50, 5000]))
def test_matern_matches_the_bessel_form(smoothness, length, count):
    distance = length * np.geomspace(1e-4 if smoothness > 20 else 1e-9, 300, count)
    u = 2 * np.sqrt(smoothness) * distance / length
    log = smoothness * np.log(u / 2) + np.log(2 * special.kve(smoothness, u)) - u
    expected = np.exp(log - special.gammaln(smoothness))
    assert Matern().evaluate(distance, 1.0, length, smoothness) == pytest.approx(expected, abs=1e-9)
    assert (Matern().evaluate(np.zeros(count), 2.0, length, smoothness) == 2).all()


def test_matern_spans_exponential_to_gaussian():
    distance = np.linspace(0, 3, 300)
    assert Matern().evaluate(distance, 1, 2**0.5, 0.5) == pytest.approx(np.exp(-distance), abs=1e-9)
    assert Matern().evaluate(distance, 1, 1, 1000) == pytest.approx(
        np.exp(-(distance**2)), abs=1e-3
    )


def test_a_family_with_one_method_gets_derivatives():
    known = example_kernel("exponential_power")
    distance = np.linspace(0, 2, 30)
    expected = known.signal(distance, 2)
    found = Kernel(OneMethod(), known.values, known.estimated).signal(distance, 2)
    assert np.array(found.first[:3]) == pytest.approx(np.array(expected.first[:3]), abs=1e-6)
    for i, j in [(0, 1), (1, 1), (1, 2), (2, 2)]:
        assert found.second[i][j] == pytest.approx(expected.second[i][j], abs=1e-5)


def test_the_long_axis_follows_the_bearing():
    stretch = StretchedDistance.from_ellipse(angle=30, ratio=0.25)
    kernel = Kernel(
        Exponential(), {"variance": 1, "range": 1, "nugget": 0, **stretch}, (), StretchedDistance()
    )
    bearings = np.radians([30, 120])
    ends = np.column_stack([np.sin(bearings), np.cos(bearings)])
    assert kernel.between(np.zeros((1, 2)), ends).value[0] == pytest.approx(np.exp([-0.5, -2]))
    assert list(kernel.distance.reported(stretch).values()) == pytest.approx([30, 0.25])


def test_practical_range():
    assert example_kernel().practical_range() == pytest.approx(0.3 * np.log(20), rel=1e-5)
    assert example_kernel("power_law").practical_range() == np.inf


def test_declarations_are_checked():
    class NoScale(OneMethod):
        parameters = (Parameter("range", "length"),)

    with pytest.raises(InputError, match="kind 'scale'"):
        NoScale()
    with pytest.raises(InputError, match="Did you mean 'smoothness'"):
        Matern(smothness=1)
    with pytest.raises(InputError, match="at most 2"):
        ExponentialPower.parameters[2].check(2.5)
