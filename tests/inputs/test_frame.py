"""Frames, lengths and limits."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from scipy.spatial.distance import pdist

from netdesign.errors import DataWarning, InputError, recorded_warnings
from netdesign.geometry.frame import Frame, parse_crs, transform_xy
from netdesign.geometry.lengths import parse_duration
from netdesign.limits import LIMITS, check_limit

OFFSETS = np.array([[-2.0, -1.0], [2.0, -0.5], [0.5, 1.0], [0.0, 0.0]])


@given(st.floats(-180, 358), st.floats(-89, 89))
def test_distances_are_chords_and_the_plane_round_trips(lon, lat):
    xy = OFFSETS + np.array([lon, lat])
    frame = Frame.around(4326, xy)
    geocentric = Transformer.from_crs(4979, 4978, always_xy=True).transform(*xy.T, np.zeros(4))
    np.testing.assert_allclose(
        pdist(frame.to_space(xy)), pdist(np.transpose(geocentric)), atol=1e-6
    )
    back = frame.from_plane(frame.to_plane(xy))
    np.testing.assert_allclose(frame.to_space(back), frame.to_space(xy), atol=0.05, rtol=0)
    assert abs(frame.to_lonlat(xy)[:, 0]).max() <= 180


def test_space_is_east_north_and_up():
    frame = Frame.around(4326, [[179.9, 10], [-179.9, 10]])
    assert abs(frame.centre[0]) == pytest.approx(180)
    np.testing.assert_allclose(frame.to_space([frame.centre]), 0, atol=1e-9)
    east, north, up = frame.to_space([[-179.9, 10.1]])[0]
    assert 10_900 < east < 11_000 and 11_000 < north < 11_100 and -20 < up < 0


def test_a_frame_centres_on_a_pole():
    ring = [[lon, 85] for lon in (0, 90, 180, 270)]
    frame = pickle.loads(pickle.dumps(Frame.around(4326, ring)))
    assert frame.centre[1] == pytest.approx(90)
    assert np.ptp(np.linalg.norm(frame.to_plane(ring), axis=1)) < 1e-3


def test_lengths_in_feet_metres_and_local_units():
    feet = Frame.around("EPSG:2264", [[2e6, 7e5]])
    assert feet.length("1 km") == pytest.approx(3280.833333) and feet.length(500) == 500
    assert feet.format_length(12345.6) == "12,346 ftUS"
    metres = Frame.around(4326, [[0, 0]])
    assert [metres.length(text) for text in ("3 Miles", "500ft", "1e3")] == [4828.032, 152.4, 1000]
    assert [metres.format_length(length) for length in (82_000, 40)] == ["82 km", "40 m"]
    local = Frame.around("local", [[0, 0]])
    assert (local.unit, local.map_crs, local.metres_per_unit) == ("", None, None)
    with pytest.warns(DataWarning, match="taken to be metres"):
        assert local.length("2 km") == 2000


@pytest.mark.parametrize("value", ["5 parsecs", "1,5 km", "0.1°", -1, float("nan"), True, ""])
def test_bad_lengths_name_their_key(value):
    with pytest.raises(InputError, match="min_spacing"):
        Frame.around(4326, [[0, 0]]).length(value, "min_spacing")


def test_durations():
    assert [parse_duration(d) for d in ("5 min", "1.5 hours", 30, "20ms")] == [300, 5400, 30, 0.02]


def test_only_a_distorting_crs_is_reported():
    with pytest.warns(DataWarning, match="distorts distances by up to 5[56]%"):
        Frame.around(3857, transform_xy([[5, 50]], 4326, 3857))
    with recorded_warnings() as said:
        Frame.around(28992, [[181072, 333611]])
    assert said == []


def test_crs_spellings_and_mixing():
    assert parse_crs(" Local ") is None and parse_crs("EPSG:7415").is_projected
    with pytest.raises(InputError, match="no place on the Earth"):
        transform_xy([[0, 0]], "local", 4326)


@pytest.mark.parametrize("kind", LIMITS)
def test_limits(kind):
    check_limit(kind, LIMITS[kind], "sites.csv")
    with pytest.raises(InputError, match=rf"sites\.csv.*limit of {LIMITS[kind]:,}\. \w"):
        check_limit(kind, LIMITS[kind] + 1, "sites.csv")
