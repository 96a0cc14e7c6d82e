"""Shares a batch among threads, in whole groups of lanes."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.physics.solvers.kernel.lanes import WIDTH

CHUNKS_PER_THREAD = 8  # so that a thread that is held up leaves its share to the others


def share(
    run: Callable[[Array, int, int], None], batch: int, worthwhile: int, scratch: tuple[int, int]
) -> None:
    """Calls run(scratch, first group, last group + 1) until the batch is done.

    Args:
        run: Does those groups of lanes.
        batch: The number of scenarios.
        worthwhile: How many chunks of about a millisecond it makes, which repays a thread's start.
        scratch: How many rows each thread needs, and of how many Lanes.
    """
    groups = -(-batch // WIDTH)
    threads = max(1, min(torch.get_num_threads(), worthwhile))
    chunks = 1 if threads == 1 else threads * min(CHUNKS_PER_THREAD, worthwhile // threads)
    # Chunks hold whole groups of lanes, so no result depends on the number of threads.
    queue = iter(range(chunks))

    def drain() -> None:
        own = aligned(scratch[0], scratch[1] * WIDTH)
        for chunk in queue:
            run(own, groups * chunk // chunks, groups * (chunk + 1) // chunks)

    if threads == 1:
        return drain()
    # Threads that end with the call are safe across a fork, which a standing pool is not.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(drain) for _ in range(threads - 1)]
        drain()
        for other in others:
            other.result()


def aligned(*shape: int) -> Array:
    """An empty array that starts on a multiple of a vector's size."""
    size = math.prod(shape)
    buffer = np.empty(size + WIDTH)
    start = -buffer.ctypes.data // buffer.itemsize % WIDTH
    return buffer[start : start + size].reshape(shape)
