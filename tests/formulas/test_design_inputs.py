"""The weights of targets, the places tried around a site, and the data that a check simulates."""

import numpy as np
import pytest
import shapely
from studies import AREA, KNOWN, krige, scatter, write_polygons, write_raster

import netdesign as nd
from netdesign.geometry import sampling

XY = scatter(15, 3)


def planner_for(targets, error_sd=None, **options):
    stations = nd.Stations.from_arrays(XY, error_sd=error_sd)
    model = nd.SpatialModel(fixed=KNOWN)
    return nd.Planner(model, AREA, stations=stations, targets=targets, **options)


def mean_variance(targets):
    return planner_for(targets, criterion="kriging_variance").score().value


def test_simulated_data_carry_the_known_errors():
    # With known parameters the scores do not depend on the data, so the nugget is left free.
    at, error_sd = scatter(5, 9), np.full(60, 1.5)
    stations = nd.Stations.from_arrays(scatter(60, 3), error_sd=error_sd)
    model = nd.SpatialModel(fixed={"range": 300, "variance": 2}, assumed={"nugget": 3})
    table = nd.Planner(model, AREA, stations=stations, targets=at).verify(replicates=40, workers=1)
    row = table.loc["plug_in"]
    errors = krige(stations.xy, at, {**KNOWN, "nugget": 3}, errors=error_sd**2)[1]
    expected = 2 * 1.96 * np.sqrt(np.diag(errors)).mean()
    assert row["length_error"] < 0.01 * expected
    assert row["length"] == pytest.approx(expected, abs=3 * row["length_error"])


def test_merged_raster_cells_sit_at_their_centre_of_mass(tmp_path):
    towns = np.array([[125.0, 675.0], [525.0, 75.0], [925.0, 425.0]])
    people = [1e6, 3e6, 6e6]

    def population(x, y):
        return 1 + sum(n * ((x == a) & (y == b)) for n, (a, b) in zip(people, towns, strict=True))

    file = write_raster(tmp_path / "people.tif", population)
    expected = np.average(np.diag(krige(XY, towns)[1]), weights=people)
    assert mean_variance(nd.Targets(file, count=20)) == pytest.approx(expected, rel=1e-3)


def test_a_blocks_weight_does_not_depend_on_how_many_points_cover_it(tmp_path):
    # A strip is covered by another number of points than a square is.
    shapes = {"square": shapely.box(0, 0, 800, 700), "strip": shapely.box(950, 0, 960, 800)}
    file = write_polygons(tmp_path / "blocks.geojson", shapes, people=[1, 3])
    targets = nd.Targets(file, "people", blocks=True, count=60)
    weights = planner_for(targets).scorer.targets.weights
    assert weights / weights.sum() == pytest.approx([0.25, 0.75])


def test_rings_are_regular_polygons():
    centres, radii = scatter(3, 1), [2.0, 5.0]
    offsets = (sampling.rings(centres, radii, 6) - centres[:, None]).reshape(3, 2, 6, 2)
    # The side of a regular hexagon equals its radius.
    for vectors in (offsets, offsets - np.roll(offsets, 1, axis=2)):
        assert np.linalg.norm(vectors, axis=-1) / np.c_[radii] == pytest.approx(1)
