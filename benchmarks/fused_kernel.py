"""Would Numba pay? A plug-in map's inner loop, fused and compiled, beside the same in NumPy.

    uv run --with numba python benchmarks/fused_kernel.py

There are 100 stations and 256,000 cells, on one thread. Run it twice: the first run compiles.
"""

import time
from math import factorial

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

began = time.perf_counter()
import numba  # noqa: E402  Its import is part of the price.

BLOCK, BAND = 128, 25
SERIES = tuple(1 / factorial(order) for order in range(11, -1, -1))


def in_numpy(stations, cells, root, alpha):
    mean, energy = np.zeros((2, len(cells)))
    for first in range(0, len(cells), 2500):
        run = slice(first, first + 2500)
        cross = cdist(stations, cells[run], "sqeuclidean")
        np.exp(np.negative(np.sqrt(cross, out=cross), out=cross), out=cross)
        mean[run] = alpha @ cross
        for row in range(0, len(root), BAND):
            whitened = root[row : row + BAND, row:] @ cross[row:]
            energy[run] += np.einsum("ij,ij->j", whitened, whitened)
    return mean, energy


@numba.njit(fastmath=True, cache=True)
def fused(stations, cells, root, alpha):
    mean, energy = np.zeros(len(cells)), np.zeros(len(cells))
    cross, bits = np.empty((len(stations), BLOCK)), np.empty(BLOCK, np.int64)
    for first in range(0, len(cells), BLOCK):
        run = slice(first, first + BLOCK)
        x, y, means, energies = cells[run, 0].copy(), cells[run, 1].copy(), mean[run], energy[run]
        for i, (east, north) in enumerate(stations):
            row, weight = cross[i], alpha[i]
            # Numba does not vectorise exp, so it is written as a series times a power of two.
            for k in range(BLOCK):
                exponent = -np.sqrt((x[k] - east) ** 2 + (y[k] - north) ** 2)
                twos = np.floor(exponent / np.log(2) + 0.5)
                rest, value = exponent - twos * np.log(2), 0.0
                for coefficient in SERIES:
                    value = value * rest + coefficient
                row[k], bits[k] = value, (np.int64(twos) + 1023) << 52
            powers = bits.view(np.float64)
            for k in range(BLOCK):
                row[k] *= powers[k]
                means[k] += weight * row[k]
        for start in range(0, len(root), BAND):
            whitened = np.ascontiguousarray(root[start : start + BAND, start:]) @ cross[start:]
            for i in range(BAND):
                for k in range(BLOCK):
                    energies[k] += whitened[i, k] ** 2
    return mean, energy


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    stations, cells = 5 * rng.random((100, 2)), 5 * rng.random((2000 * BLOCK, 2))
    rest = np.triu(rng.random((100, 100))), rng.random(100)
    fused(stations, cells[:BLOCK], *rest)
    loading = time.perf_counter() - began
    np.testing.assert_allclose(fused(stations, cells, *rest), in_numpy(stations, cells, *rest))
    with threadpool_limits(1):
        plain, compiled = (
            min(timed(each, stations, cells, *rest) for _ in range(7)) for each in (in_numpy, fused)
        )
    print(f"NumPy {plain:.3f} s, Numba {compiled:.3f} s: {plain / compiled:.1f} times as fast")
    print(f"Importing Numba and loading or compiling the kernel: {loading:.2f} s")
