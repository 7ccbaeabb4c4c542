"""Using the other cores within one computation, by threads, with the same result as one core."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from multiprocessing import parent_process
from numbers import Integral
from typing import TypeVar

import numpy as np

from netdesign.models.blas import threads_for

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds its own work arrays, and the interpreter's lock caps the gain.
_MOST_THREADS = 4
_allowed: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def at_most(threads: int | None) -> Iterator[None]:
    """Hold `side_by_side` to so many threads; None leaves the limit as it is."""
    # A count that makes no sense is refused by the pool that it is also given to.
    token = _allowed.set(int(threads) if isinstance(threads, Integral) else _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


def _threads() -> int:
    # A worker, be it a process or a thread, already has a core of its own and no more.
    if parent_process() is not None or threading.current_thread() is not threading.main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(_allowed.get() or cores or 1, _MOST_THREADS)


def side_by_side(
    function: Callable[[Item], Result], items: Sequence[Item], *, pays: bool = True
) -> Iterator[Result]:
    """Yield the results in order. A thread `pays` where a call spends milliseconds in NumPy."""
    if not pays or len(items) < 2 or (count := _threads()) < 2:
        yield from map(function, items)
        return
    errors = np.geterr()

    def call(item: Item) -> Result:
        with threads_for(), np.errstate(**errors):
            return function(item)

    executor, flying = ThreadPoolExecutor(count), deque[Future[Result]]()
    with threads_for():
        try:
            for item in items:
                flying.append(executor.submit(call, item))
                if len(flying) > count:
                    yield flying.popleft().result()
            while flying:
                yield flying.popleft().result()
        finally:
            executor.shutdown(cancel_futures=True)
