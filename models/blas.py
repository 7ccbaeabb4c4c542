"""Control of BLAS threads, which slow small matrices down and make sums depend on the machine."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

# NumPy and SciPy each bring a pool of threads, which fight: at order 860 they doubled the time.
_SIZE_THAT_GAINS_FROM_THREADS = 3000


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded before it is looked for.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def threads_for(size: int = 0) -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, unless matrices of this order are large enough to gain."""
    if size >= _SIZE_THAT_GAINS_FROM_THREADS:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")
