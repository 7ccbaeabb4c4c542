"""Where tasks run: the protocol, and its serial form."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


class Pool(Protocol):
    """Runs pure tasks that share one large object, each with BLAS on one thread."""

    def share(self, obj: Any) -> Any:
        """Return a handle by which tasks reach `obj`, which must not change afterwards."""

    def map(
        self, function: Callable[[Any, Item], Result], handle: Any, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield ``function(obj, item)`` for each item in order, with few results in flight."""


class SerialPool:
    """A `Pool` that runs each task in the calling thread, when its result is asked for."""

    def share(self, obj: Any) -> Any:
        """Return `obj` as its own handle."""
        return obj

    def map(
        self, function: Callable[[Any, Item], Result], handle: Any, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield ``function(handle, item)`` for each item."""
        for item in items:
            with single_threaded_blas():
                result = function(handle, item)
            yield result


@cache
def _controller() -> ThreadpoolController:
    # A controller sees only the libraries loaded before it, and SciPy brings its own BLAS.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread, so that tasks neither compete nor round differently.

    Some BLAS libraries keep the limit for each thread and others for the process, so code that
    starts threads should hold it both around them and inside them.
    """
    with _controller().limit(limits=1, user_api="blas"):
        yield
