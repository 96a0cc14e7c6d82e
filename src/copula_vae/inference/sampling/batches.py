"""Shares the cases of a target among threads, with results that do not depend on their number."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import torch

from copula_vae.inference.sampling.target import Target
from copula_vae.parallel import map_in_order

T = TypeVar("T")

FEWEST_BATCHES = 8  # where there are cases enough, so that several cores have work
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
    size = max(1, min(size, math.ceil(len(cases) / FEWEST_BATCHES)))
    batches = [cases[start : start + size] for start in cases[::size]]
    generators = rng.spawn(len(batches))

    def run(batch: int) -> tuple[list[T], int]:
        own = copy.copy(target)
        own.solves = 0
        return work(own, batches[batch], generators[batch]), own.solves

    if min(torch.get_num_threads(), len(batches)) > 1:
        target.decoder(target.prior.mean.expand(WARM_UP, -1))  # or each thread would set it up
    for results, solves in map_in_order(run, len(batches)):
        target.solves += solves
        yield from results
