"""Shares work among threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

S = TypeVar("S")
T = TypeVar("T")

AHEAD = 2  # pieces for each thread; it bounds memory


def map_in_order(run: Callable[[int], T], count: int) -> Iterator[T]:
    """The results of `count` numbered pieces of work, on as many threads as PyTorch has."""
    threads = min(torch.get_num_threads(), count)
    if threads <= 1:
        yield from map(run, range(count))
        return
    # Each worker has one core, so it must start no threads of its own.
    from threadpoolctl import threadpool_limits

    before, blas = torch.get_num_threads(), threadpool_limits(1, "blas")
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield from _ahead(pool, run, range(count), AHEAD * threads)
    finally:
        blas.restore_original_limits()
        torch.set_num_threads(before)  # the workers' setting is also that of later threads


def prefetched(run: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """As `map`, but one other thread works through the items ahead of their use."""
    return _ahead(ThreadPoolExecutor(1), run, items, AHEAD)


def _ahead(
    pool: ThreadPoolExecutor, run: Callable[[S], T], items: Iterable[S], most: int
) -> Iterator[T]:
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > most:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
