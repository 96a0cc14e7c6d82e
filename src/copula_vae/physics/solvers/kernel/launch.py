"""Runs a kernel on a batch, which threads share in whole groups of lanes."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.physics.solvers.kernel.lanes import WIDTH

CHUNKS_PER_THREAD = 8  # so that a thread that is held up leaves its share to the others


def launch(
    kernel: Callable[..., None], tensors: Sequence[Tensor], pace: float, scratch: tuple[int, int]
) -> None:
    """Calls kernel(scratch, *arrays) on chunks of the batch.

    Args:
        kernel: Takes each tensor as an array (states, values).
        tensors: Its inputs and outputs, (batch, ...). Outputs must be contiguous.
        pace: The states that it does in about a millisecond, which repays a thread's start.
        scratch: How many rows each thread needs, and of how many Lanes.
    """
    arrays = [np.ascontiguousarray(tensor.detach().numpy()) for tensor in tensors]
    arrays = [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays]
    groups, worthwhile = -(-len(arrays[0]) // WIDTH), int(len(arrays[0]) / pace)
    threads = max(1, min(torch.get_num_threads(), worthwhile))
    chunks = 1 if threads == 1 else threads * min(CHUNKS_PER_THREAD, worthwhile // threads)
    # Chunks hold whole groups of lanes, so no result depends on the number of threads.
    queue = iter(range(chunks))

    def drain() -> None:
        own = aligned(scratch[0], scratch[1] * WIDTH)
        for chunk in queue:
            start, stop = groups * chunk // chunks, groups * (chunk + 1) // chunks
            kernel(own, *(array[start * WIDTH : stop * WIDTH] for array in arrays))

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
