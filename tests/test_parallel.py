"""Plans, maps and simulations are the same on threads, processes and a real Dask cluster."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from support import example_kernel, loopback_cluster, simulate

import netdesign as nd

REGION = nd.Region(shapely.Polygon([(0, 0), (1, 0), (1, 0.6), (0, 0.9)]))


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(0)
    points = rng.random((30, 2))
    return nd.SpatialModel().fit(
        nd.Stations.from_arrays(points, simulate(example_kernel(), points, rng))
    )


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(2) as running:
        yield running


def test_tiles_join_into_the_map_of_point_predictions(field, cluster):
    serial = field.map(REGION, 0.007, threshold=5, workers=1)
    cells = serial.to_dataframe().dropna().reset_index()
    assert len(cells) == pytest.approx(0.75 / 0.007**2, rel=0.01)
    some = cells.iloc[::37]
    expected = field.predict(some[["x", "y"]].to_numpy(), threshold=5)
    assert some[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-7)
    for parallel in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
        xr.testing.assert_identical(field.map(REGION, 0.007, threshold=5, **parallel), serial)
    lazy = field.map(REGION, 0.007, threshold=5, lazy=True)
    assert lazy["mean"].data.npartitions > 4
    with cluster.get_client():
        xr.testing.assert_identical(lazy.compute(), serial)


def test_simulations_do_not_depend_on_the_workers(field, cluster):
    planner = nd.Planner(field, REGION, targets=nd.Targets(count=30))
    serial = planner.verify(replicates=6, method="laplace", workers=1)
    for parallel in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
        pd.testing.assert_frame_equal(
            planner.verify(replicates=6, method="laplace", **parallel), serial
        )


def test_a_plan_survives_the_death_of_a_worker(field, cluster):
    planner = nd.Planner(field, REGION, targets=nd.Targets(count=300))
    serial = planner.optimize(add=5, remove=1, seed=3, workers=1)
    with cluster.get_client() as client:

        def tasks_so_far():
            return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

        earlier = tasks_so_far()
        victims = list(client.scheduler_info()["workers"])[:1]

        def kill_one(done, best):
            if done > 0.3 and victims:
                client.restart_workers([victims.pop()])

        remote = planner.optimize(add=5, remove=1, seed=3, scheduler=client, progress=kill_one)
        assert tasks_so_far() > earlier + 4
    assert not victims
    pd.testing.assert_frame_equal(remote.sites, serial.sites, check_exact=True)
