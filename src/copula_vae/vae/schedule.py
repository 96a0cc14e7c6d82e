"""The default schedule of the learning rate."""

import math

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from copula_vae.errors import InputError

WARM_UP = 0.1  # share of the steps


class OneCycle(LambdaLR):
    """A linear rise for a tenth of the `total_steps`, then half a cosine down to zero."""

    def __init__(self, optimizer: Optimizer, total_steps: int) -> None:
        if not 0 <= total_steps < math.inf:
            raise InputError("A cycle needs an end. Give max_steps, max_epochs or scheduler=None.")
        super().__init__(optimizer, lambda step: one_cycle(step, total_steps))


def one_cycle(step: int, total: int) -> float:
    """The share of the peak learning rate."""
    rise = math.ceil(WARM_UP * total)
    if step < rise:
        return (step + 1) / rise
    return (1 + math.cos(math.pi * (step + 1 - rise) / (total + 1 - rise))) / 2
