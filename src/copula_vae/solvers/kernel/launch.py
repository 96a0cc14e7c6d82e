"""Runs the kernels on a batch, shared among threads."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.solvers.band import BLOCKS, Band
from copula_vae.solvers.kernel import adjoint, modes
from copula_vae.solvers.kernel.cache import compiled
from copula_vae.solvers.kernel.lanes import WIDTH

SCRATCH_ROWS = 10
# In scenarios × modes × nodes: about a millisecond, which repays the start of a thread.
WORK_PER_CHUNK = 100_000
CHUNKS_PER_THREAD = 8  # so that a thread that is held up leaves its share to the others


_solve, _differentiate = compiled(modes.solve), compiled(adjoint.differentiate)


def solve(band: Band, z: Array, keep_vectors: bool) -> tuple[Array, Array, Any, Array]:
    """Frequencies, shapes, which scenarios passed the check, and what `differentiate` needs."""
    n_modes, dofs = band.start.shape
    frequencies = np.empty((len(z), n_modes))
    shapes = np.empty((len(z), n_modes, len(band.sensor_node)))
    solved = np.empty(len(z), dtype=bool)
    vectors = _aligned(-(-len(z) // WIDTH) if keep_vectors else 0, n_modes, dofs * WIDTH)
    _launch(_solve, band, (z, frequencies, shapes, solved), vectors)
    return frequencies, shapes, solved, vectors


def differentiate(
    band: Band, z: Array, frequencies: Array, vectors: Array, d_frequencies: Array, d_shapes: Array
) -> Array:
    d_z = np.empty_like(z)
    _launch(_differentiate, band, (z, frequencies, d_frequencies, d_shapes, d_z), vectors)
    return d_z


def _launch(kernel: Callable[..., None], band: Band, arrays: tuple, vectors: Array) -> None:
    groups = -(-len(arrays[0]) // WIDTH)
    longest = max(2 * BLOCKS * band.nodes, len(band.sensor_node), band.energy.shape[1])
    worthwhile = len(arrays[0]) * len(band.eigenvalues) * band.nodes // WORK_PER_CHUNK
    threads = max(1, min(torch.get_num_threads(), worthwhile))
    chunks = 1 if threads == 1 else threads * min(CHUNKS_PER_THREAD, worthwhile // threads)
    # Chunks hold whole groups of lanes, so no result depends on the number of threads.
    queue = iter(range(chunks))

    def drain() -> None:
        scratch = _aligned(SCRATCH_ROWS, longest * WIDTH)
        for chunk in queue:
            start, stop = groups * chunk // chunks, groups * (chunk + 1) // chunks
            parts = (array[start * WIDTH : stop * WIDTH] for array in arrays)
            kernel(band, scratch, *parts, vectors[start:stop])

    if threads == 1:
        return drain()
    # Threads that end with the call are safe across a fork, which a standing pool is not.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(drain) for _ in range(threads - 1)]
        drain()
        for other in others:
            other.result()


def _aligned(*shape: int) -> Array:
    """An empty array that starts on a multiple of a vector's size."""
    size = math.prod(shape)
    buffer = np.empty(size + WIDTH)
    start = -buffer.ctypes.data // buffer.itemsize % WIDTH
    return buffer[start : start + size].reshape(shape)
