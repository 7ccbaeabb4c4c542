import os
import signal
import socket
import subprocess
import sys
import textwrap
import threading
import time

import numpy as np
import pytest
from search_toys import Coverage, scattered
from support import loopback_cluster
from threadpoolctl import threadpool_info, threadpool_limits

from netdesign.errors import DataWarning, InputError, NetdesignError, recorded_warnings, warn
from netdesign.optimizers import Annealing, SerialPool
from netdesign.workers import dask_pool, open_pool, single_threaded_blas, warm_up
from netdesign.workers import pools as workers

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
LOCAL = {"serial": (1, False), "threads": (2, True), "processes": (2, False)}


@pytest.fixture(scope="module", autouse=True)
def send_toys_by_value():
    """Workers cannot import the tests' modules."""
    import cloudpickle

    toys = sys.modules[Coverage.__module__]
    for module in (toys, sys.modules[__name__]):
        cloudpickle.register_pickle_by_value(module)
    yield
    for module in (toys, sys.modules[__name__]):
        cloudpickle.unregister_pickle_by_value(module)


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(2) as running:
        yield running


@pytest.fixture(params=[*LOCAL, "dask"])
def pool(request):
    if request.param == "dask":
        opened = open_pool(scheduler=request.getfixturevalue("cluster").scheduler_address)
    else:
        count, threads = LOCAL[request.param]
        opened = open_pool(count, threads=threads)
    with opened as ready:
        yield ready


def blas_threads(*_):
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def search(pool, progress=None):
    problem = scattered(15, 600, opened=(8, 8), closed=(3, 3), min_spacing=0.03)
    objective = Coverage(problem.coordinates, seconds=1e-4)
    annealing = Annealing(chains=3, steps=100, effort=0.3)
    return annealing.search(objective, problem, seed=4, pool=pool, progress=progress)


@pytest.fixture(scope="module")
def serial_result():
    return search(SerialPool())


def assert_same_search(result, expected):
    assert result.sites.tolist() == expected.sites.tolist()
    assert (result.value, result.evaluations) == (expected.value, expected.evaluations)
    for trace, expected_trace in zip(result.trace, expected.trace, strict=True):
        np.testing.assert_array_equal(trace.current, expected_trace.current)


def test_results_come_in_order_from_a_lambda(pool):
    handle = pool.share(np.arange(3))
    results = pool.map(lambda shared, item: int(shared.sum()) * item, handle, range(12))
    assert list(results) == [3 * item for item in range(12)]


def test_few_results_are_in_flight(pool):
    items = iter(range(100))
    results = pool.map(pow, pool.share(2), items)
    assert next(results) == 1
    assert next(items) <= 4
    assert list(results)[-1] == 2**99


def test_dask_tasks_run_with_one_blas_thread(cluster):
    with open_pool(scheduler=cluster.scheduler_address) as pool:
        assert list(pool.map(blas_threads, pool.share(None), range(2))) == [{1}, {1}]


@pytest.mark.parametrize(("count", "threads"), LOCAL.values(), ids=LOCAL)
def test_local_tasks_run_with_one_blas_thread(count, threads):
    with threadpool_limits(2, user_api="blas"), open_pool(count, threads=threads) as pool:
        assert list(pool.map(blas_threads, pool.share(None), range(2))) == [{1}, {1}]


def test_errors_and_warnings_reach_the_caller(pool):
    def task(_, item):
        if item:
            raise InputError("Bad tile.")
        warn("Odd tile.", DataWarning)

    with recorded_warnings() as messages, pytest.warns(DataWarning, match="Odd tile"):
        list(pool.map(task, pool.share(None), [0]))
    assert messages == ["Odd tile."]
    with pytest.raises(InputError, match="Bad tile"):
        list(pool.map(task, pool.share(None), [1]))


def test_a_shared_object_is_unpacked_once_for_each_worker(pool):
    def count_visits(visits, _):
        visits.append(None)
        return len(visits)

    assert list(pool.map(count_visits, pool.share([]), range(12))).count(1) <= 2


def test_the_same_seed_gives_the_same_plan(pool, serial_result):
    class Counting:
        rounds, share = 0, pool.share

        def map(self, *arguments):
            self.rounds += 1
            return pool.map(*arguments)

    counting = Counting()
    assert_same_search(search(counting), serial_result)
    assert counting.rounds > 1


def test_blas_limit_nests_and_is_lifted():
    with single_threaded_blas():
        pass
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with single_threaded_blas():
            with single_threaded_blas():
                pass
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_processes_are_reused_and_warmed_up():
    def report(*_):
        return os.getpid(), "colorsys" in sys.modules

    warm_up(2, ["colorsys"])
    seen = []
    for _ in range(3):
        with open_pool(2) as pool:
            seen += pool.map(report, pool.share(None), range(4))
    deadline = time.monotonic() + 30
    with open_pool(2) as pool:
        while not any(warm for _, warm in seen) and time.monotonic() < deadline:
            seen += pool.map(report, pool.share(None), range(4))
    assert any(warm for _, warm in seen)
    assert len({pid for pid, _ in seen} - {os.getpid()}) in (1, 2)


def test_a_process_that_dies_is_replaced(tmp_path):
    def die_once(marker, item):
        if item == 2 and not marker.exists():
            marker.touch()
            os._exit(1)
        return item

    with open_pool(2) as pool:
        assert list(pool.map(die_once, pool.share(tmp_path / "died"), range(8))) == list(range(8))
    assert (tmp_path / "died").exists()


def test_a_task_that_always_kills_its_process_is_reported(monkeypatch):
    monkeypatch.setattr(workers, "MOST_RESTARTS", 1)
    with open_pool(2) as pool, pytest.raises(NetdesignError, match="died repeatedly"):
        list(pool.map(lambda *_: os._exit(1), pool.share(None), [0]))


def test_an_object_that_cannot_travel_is_refused():
    with open_pool(2) as pool, pytest.raises(InputError, match="use one worker"):
        pool.share(threading.Lock())


@pytest.mark.parametrize("count", [0, -1, 1.5, "2"])
def test_bad_worker_counts_are_refused(count):
    with pytest.raises(InputError, match="workers"), open_pool(count):
        pass


@posix_only
def test_workers_of_an_unguarded_script_ignore_ctrl_c_and_die_with_it(tmp_path):
    psutil = pytest.importorskip("psutil")
    script = tmp_path / "script.py"
    script.write_text(
        textwrap.dedent("""
            import os, signal
            from netdesign.workers import open_pool

            def survive_ctrl_c(*_):
                signal.raise_signal(signal.SIGINT)
                return os.getpid(), signal.getsignal(signal.SIGINT) == signal.SIG_IGN

            with open_pool(2) as pool:
                [(pid, ignored)] = pool.map(survive_ctrl_c, pool.share(None), [0])
            print(pid, ignored, flush=True)
            input()
        """)
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as parent:
        pid, ignored = parent.stdout.readline().split()
        worker = psutil.Process(int(pid))
        parent.kill()
    assert ignored == "True"

    def is_alive():
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while is_alive() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_alive()


def test_a_users_client_stays_open(cluster):
    with cluster.get_client() as client:
        with open_pool(scheduler=client) as pool:
            assert list(pool.map(pow, pool.share(3), [2])) == [9]
        assert client.status == "running"
    with pytest.raises(InputError, match="closed"), open_pool(scheduler=client):
        pass


@posix_only
def test_killing_every_dask_worker_midway_loses_nothing(cluster, serial_result, monkeypatch):
    import dask

    # A LocalCluster gives up for good on a worker that takes 15 s to restart, as on a busy machine.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"})
    monkeypatch.setattr(dask_pool, "REPLACEMENT_WORKER_SECONDS", 600)
    with patient, cluster.get_client() as client, open_pool(scheduler=client) as pool:
        victims = list(client.run(os.getpid).values())

        def kill_once(fraction, _):
            while fraction > 0.1 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = search(pool, kill_once)
    assert not victims
    assert_same_search(result, serial_result)


def test_an_adaptive_cluster_is_given_time_to_start_workers(monkeypatch):
    monkeypatch.setattr(dask_pool, "FIRST_WORKER_SECONDS", 0.01)
    with loopback_cluster(0) as empty, empty.get_client() as client:
        empty.adapt(minimum=0, maximum=1, interval="100 ms", wait_count=100)
        with open_pool(scheduler=client) as pool:
            assert list(pool.map(pow, pool.share(3), [2])) == [9]


def test_a_result_may_be_slow_to_arrive(cluster):
    class Slow:
        def __reduce__(self):
            time.sleep(1.2)
            return int, (7,)

    with open_pool(scheduler=cluster.scheduler_address) as pool:
        assert list(pool.map(lambda *_: Slow(), pool.share(None), [0])) == [7]


def test_a_scheduler_without_workers_is_reported(monkeypatch):
    monkeypatch.setattr(dask_pool, "FIRST_WORKER_SECONDS", 0.2)
    with (
        loopback_cluster(0) as empty,
        pytest.raises(NetdesignError, match="no workers"),
        open_pool(scheduler=empty.scheduler_address),
    ):
        pass


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_scheduler_is_reported(monkeypatch, listens):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        if listens:
            unserved.listen()
        address = f"tcp://127.0.0.1:{unserved.getsockname()[1]}"
        with pytest.raises(NetdesignError, match=address), open_pool(scheduler=address):
            pass


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with (
        pytest.raises(NetdesignError, match=r"pip install .\.\[dask\]"),
        open_pool(scheduler=object()),
    ):
        pass
