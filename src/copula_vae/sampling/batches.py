"""Shares the cases of a target among threads, with results that do not depend on their number."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import torch

from copula_vae.sampling.target import Target

T = TypeVar("T")

LARGEST_BATCH = 32
FEWEST_BATCHES = 8  # where there are cases enough, so that several cores have work
BATCHES_AHEAD = 2  # for each thread; it bounds memory
WARM_UP = 64  # solves: enough for the solver to set up its compiled kernel


def in_batches(
    work: Callable[[Target, range, np.random.Generator], list[T]],
    target: Target,
    size: int,
    rng: np.random.Generator,
) -> Iterator[T]:
    """Each case's result, in order, from `work` on batches of at most `size` cases.

    `target.solves` counts a batch's solves when its results are handed over.
    """
    cases = range(len(target))
    size = max(1, min(size, LARGEST_BATCH, math.ceil(len(cases) / FEWEST_BATCHES)))
    batches = [cases[start : start + size] for start in cases[::size]]
    generators = rng.spawn(len(batches))

    def run(batch: int) -> tuple[list[T], int]:
        own = copy.copy(target)
        own.solves = 0
        return work(own, batches[batch], generators[batch]), own.solves

    threads = min(torch.get_num_threads(), len(batches))
    if threads > 1:
        target.decoder(target.prior.mean.expand(WARM_UP, -1))  # or each thread would set it up
    for results, solves in _map_in_order(run, len(batches), threads):
        target.solves += solves
        yield from results


def _map_in_order(run: Callable[[int], T], count: int, threads: int) -> Iterator[T]:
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
            if len(pending) > BATCHES_AHEAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        blas.restore_original_limits()
        torch.set_num_threads(before)  # the workers' setting is also that of later threads
