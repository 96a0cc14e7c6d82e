"""Shares numbered pieces of work among as many threads as PyTorch has."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

T = TypeVar("T")

AHEAD = 2  # pieces for each thread; it bounds memory


def map_in_order(run: Callable[[int], T], count: int) -> Iterator[T]:
    threads = min(torch.get_num_threads(), count)
    if threads <= 1:
        yield from map(run, range(count))
        return
    # Each worker has one core, so it must start no threads of its own.
    from threadpoolctl import threadpool_limits

    before, blas = torch.get_num_threads(), threadpool_limits(1, "blas")
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    pending: deque[Future[T]] = deque()
    try:
        for index in range(count):
            pending.append(pool.submit(run, index))
            if len(pending) > AHEAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        blas.restore_original_limits()
        torch.set_num_threads(before)  # the workers' setting is also that of later threads
