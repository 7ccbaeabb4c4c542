"""Predictions and the criterion do not depend on order, origin, orientation or units."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from studies import fit, points_table, scatter, simulated, xy_of

import netdesign as nd

TABLE, AT = simulated(30, seed=8), scatter(8, 9)
XY, VALUES = xy_of(TABLE), TABLE["value"].to_numpy()
few = settings(max_examples=4)


def answers(xy=XY, values=VALUES, at=AT, crs="local", trend="constant"):
    field = fit(points_table(xy, value=values), nd.SpatialModel(trend=trend), crs)
    columns = ["mean", "sd", "lower", "upper"]
    tables = [field.predict(at, method=method)[columns] for method in ("plug_in", "auto")]
    return np.append(tables, nd.Planner(field, targets=at).score().value)


@cache
def original(trend="constant"):
    return answers(trend=trend)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@few
@given(st.permutations(range(30)))
def test_row_order(order):
    assert_same(answers(XY[order], VALUES[order]), original())


@pytest.mark.parametrize("trend", ["constant", "linear"])
@few
@given(st.floats(0, 6.3), st.floats(-1e7, 1e7))
def test_shifting_and_rotating(trend, angle, shift):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    assert_same(answers(XY @ turn + shift, at=AT @ turn + shift, trend=trend), original(trend))


@few
@given(st.floats(-6, 6))
def test_length_units(exponent):
    assert_same(answers(XY * 10**exponent, at=AT * 10**exponent), original())


@few
@example(-9.0)
@example(9.0)
@given(st.floats(-9, 9))
def test_value_units(exponent):
    assert_same(answers(values=VALUES * 10**exponent) / 10**exponent, original())


@few
@example(175.0, False)
@example(175.0, True)
@given(st.floats(0, 360), st.booleans())
def test_shifting_longitudes(shift, eastward):
    def degrees(xy, shift):
        lon = (xy[:, 0] / 100 + shift) % 360
        return np.column_stack([lon if eastward else (lon + 180) % 360 - 180, 40 + xy[:, 1] / 100])

    found, expected = (
        answers(degrees(XY, each), at=degrees(AT, each), crs="EPSG:4326", trend="linear")
        for each in (shift, 0)
    )
    assert_same(found, expected)


@pytest.mark.parametrize(("length", "value"), [(1e-3, 1e9), (1e4, 1e-9)])
def test_a_plan_scales_with_the_units(length, value):
    def plan(length, value):
        field = fit(points_table(XY * length, value=VALUES * value), nd.SpatialModel())
        planner = nd.Planner(field, targets=AT * length, candidates=scatter(20, 2) * length)
        return planner.optimize(add=2, remove=1, optimizer="exchange", workers=1)

    found, expected = plan(length, value), plan(1, 1)
    assert found.after == pytest.approx(expected.after * value, rel=1e-5)
    np.testing.assert_allclose(xy_of(found.sites), xy_of(expected.sites) * length)
