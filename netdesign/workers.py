"""Pools that run chains, map tiles and replicates: on threads, processes or a Dask cluster."""

from __future__ import annotations

import importlib
import os
import pickle
import signal
import tempfile
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netdesign.errors import InputError, NetdesignError, NetdesignWarning, recorded_warnings, warn
from netdesign.optimizers.checks import require_count
from netdesign.optimizers.pool import Item, Pool, Result, SerialPool, single_threaded_blas

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["open_pool", "single_threaded_blas", "usable_cores", "warm_up"]

CONNECT_SECONDS = 5.0
# How long a cluster may be without workers: at the outset, and after losing them.
FIRST_WORKER_SECONDS = 5.0
REPLACEMENT_WORKER_SECONDS = 60.0
IDLE_SECONDS = 300
MOST_RESTARTS = 2
OBJECTS_KEPT_BY_A_WORKER = 2
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def usable_cores() -> int:
    """Return the number of cores this process may use, container limits included."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def open_pool(
    workers: int | None = None, scheduler: str | Client | None = None, *, threads: bool = False
) -> Iterator[Pool]:
    """Open a pool. Local processes start at the first task, and are kept for later pools.

    Parameters
    ----------
    workers : int, optional
        Local workers; by default one for each usable core. With 1, tasks run in the caller.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address, or a client, which is left open. Tasks then run there, and
        `workers` and `threads` do not apply.
    threads : bool
        Use local threads, which suit tasks that spend their time in large array operations.

    Yields
    ------
    Pool

    Examples
    --------
    >>> with open_pool(2, threads=True) as pool:
    ...     list(pool.map(pow, pool.share(2), range(4)))
    [1, 2, 4, 8]
    """
    if workers is not None:
        require_count(workers, "workers")
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            yield _DaskPool(client)
    elif (count := workers or usable_cores()) == 1:
        yield SerialPool()
    else:
        with closing(_ThreadPool(count) if threads else _ProcessPool(count)) as local:
            yield local


def warm_up(workers: int | None = None, modules: Sequence[str] = ()) -> None:
    """Start local processes and import `modules` there, without waiting for them.

    Parameters
    ----------
    workers : int, optional
        As it will be given to `open_pool`. With 1 nothing is started.
    modules : sequence of str
        What the tasks will need.
    """
    if workers is not None:
        require_count(workers, "workers")
    if (count := workers or usable_cores()) > 1:
        for _ in range(count):
            _submit_to_process(count, _import_all, tuple(modules))


def _import_all(modules: Sequence[str]) -> None:
    with single_threaded_blas():
        for module in modules:
            importlib.import_module(module)


def _in_order(
    submit: Callable[[Item], Any], wait: Callable[[Any], Result], items: Iterable[Item], width: int
) -> Iterator[Result]:
    """Yield the results in order, with at most `width` submitted and not yet yielded."""
    remaining = iter(items)
    flying: deque[Any] = deque()
    while True:
        flying.extend(map(submit, islice(remaining, width - len(flying))))
        if not flying:
            return
        yield wait(flying.popleft())


class _ThreadPool:
    def __init__(self, count: int) -> None:
        self._count, self._executor = count, ThreadPoolExecutor(count)

    def share(self, obj: Any) -> Any:
        return obj

    def map(
        self, function: Callable[[Any, Item], Result], handle: Any, items: Iterable[Item]
    ) -> Iterator[Result]:
        def run(item: Item) -> Result:
            with single_threaded_blas():
                return function(handle, item)

        def submit(item: Item) -> Any:
            return self._executor.submit(run, item)

        return _in_order(submit, lambda future: future.result(), items, 2 * self._count)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


def _dumps(obj: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(obj))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The task cannot be sent to other processes ({error}). Keep open files, locks and "
            "connections out of custom functions and classes, or use one worker."
        ) from error


_unpacked: dict[str, Any] = {}
_unpacking = threading.Lock()


def _run_remotely(function: bytes, key: str, source: bytes | Path, item: Any) -> Any:
    """Run one task in a worker, and return its result with the warnings for the caller."""
    with _unpacking:
        if key not in _unpacked:
            for old in list(_unpacked)[: 1 - OBJECTS_KEPT_BY_A_WORKER]:
                del _unpacked[old]
            _unpacked[key] = pickle.loads(
                source.read_bytes() if isinstance(source, Path) else source
            )
        shared = _unpacked[key]
    with single_threaded_blas(), recorded_warnings() as messages:
        return pickle.loads(function)(shared, item), messages


def _received(outcome: tuple[Result, list[str]]) -> Result:
    result, messages = outcome
    for message in messages:
        warn(message)
    return result


def _prepare_process(parent: int) -> None:
    # Ctrl-C reaches the whole process group, and the parent alone decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", NetdesignWarning)

    def exit_when_orphaned() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_when_orphaned, daemon=True).start()


def _executor(count: int) -> Any:
    """Return the running executor, or a new one if there is none or a worker has died."""
    from loky import get_reusable_executor

    return get_reusable_executor(
        count,
        timeout=IDLE_SECONDS,
        initializer=_prepare_process,
        initargs=(os.getpid(),),
        env=ONE_THREAD,
    )


def _submit_to_process(count: int, function: Callable[..., Any], *arguments: Any) -> Any:
    executor = _executor(count)
    with ExitStack() as stack:
        if os.name == "posix":
            # Workers inherit the mask, which shields them until they have set their handler.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        return executor.submit(function, *arguments)


class _ProcessPool:
    """Shares objects through files, which each worker reads once, whenever it starts."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._folder = tempfile.TemporaryDirectory(prefix="netdesign-", ignore_cleanup_errors=True)
        self._unfinished: set[Any] = set()

    def share(self, obj: Any) -> Path:
        path = Path(self._folder.name, uuid.uuid4().hex)
        path.write_bytes(_dumps(obj))
        return path

    def map(
        self, function: Callable[[Any, Item], Result], handle: Path, items: Iterable[Item]
    ) -> Iterator[Result]:
        call = (_run_remotely, _dumps(function), handle.name, handle)

        def submit(item: Item) -> tuple[Item, Any]:
            try:
                future = _submit_to_process(self._count, *call, item)
            except BrokenExecutor:
                future = _submit_to_process(self._count, *call, item)
            self._unfinished.add(future)
            future.add_done_callback(self._unfinished.discard)
            return item, future

        def wait(task: tuple[Item, Any], restarts: int = 0) -> Result:
            try:
                return _received(task[1].result())
            except BrokenExecutor as error:
                if restarts < MOST_RESTARTS:
                    return wait(submit(task[0]), restarts + 1)
                raise NetdesignError(
                    "A worker process died repeatedly, most likely for lack of memory. "
                    "Use fewer workers."
                ) from error

        return _in_order(submit, wait, items, 2 * self._count)

    def close(self) -> None:
        if self._unfinished:
            # Abandoned tasks would hold up the next pool, and the interpreter's exit.
            _executor(self._count).shutdown(kill_workers=True)
        self._folder.cleanup()


@contextmanager
def _dask_client(scheduler: str | Client) -> Iterator[Client]:
    try:
        from distributed import Client
    except ImportError as error:
        raise NetdesignError(
            "Running on a scheduler needs Dask. Install it with: pip install 'netdesign[dask]'"
        ) from error
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"The Dask client is {scheduler.status}. Give a connected one.")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"Give the scheduler as an address or a Dask client, not {scheduler!r}.")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NetdesignError(
            f"Cannot reach a Dask scheduler at '{scheduler}' ({error}). Check that it is running "
            "and that the address has the form tcp://HOST:PORT, or leave it out to run locally."
        ) from error
    try:
        yield client
    finally:
        client.close()


class _DaskPool:
    """Shares each object as a task, so the scheduler holds a copy that outlives any worker."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._await_workers(FIRST_WORKER_SECONDS)

    def _await_workers(self, seconds: float) -> int:
        deadline = time.monotonic() + seconds
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise NetdesignError(
                    "The Dask scheduler has no workers. Start some with 'dask worker ADDRESS', "
                    "or leave the scheduler out to run locally."
                )
            time.sleep(0.1)
        return int(threads)

    def share(self, obj: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, _dumps(obj), pure=False)

    def map(
        self, function: Callable[[Any, Item], Result], handle: Any, items: Iterable[Item]
    ) -> Iterator[Result]:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        # The key is made bytes, and the item packed, lest Dask take them for parts of its graph.
        call = (_run_packed, _dumps(function), handle.key.encode(), handle)

        def submit(item: Item) -> Any:
            return self._client.submit(*call, _dumps(item), pure=False)

        def wait(future: Any) -> Result:
            while True:
                try:
                    return _received(future.result(timeout=1))
                except TimeoutError:
                    if future.status == "error":
                        raise
                    self._await_workers(REPLACEMENT_WORKER_SECONDS)
                except (KilledWorker, FutureCancelledError) as error:
                    raise NetdesignError(
                        f"The Dask cluster lost a task for good ({error}). See its logs."
                    ) from error

        return _in_order(submit, wait, items, 2 * self._await_workers(REPLACEMENT_WORKER_SECONDS))


def _run_packed(function: bytes, key: bytes, source: bytes, item: bytes) -> Any:
    return _run_remotely(function, key.decode(), source, pickle.loads(item))
