"""Repeated surveys of one state: their mean and their scatter."""

from typing import NamedTuple

import torch
from torch import Tensor

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import align_modes, clusters, sort_clusters
from copula_vae.physics.observation.noise import SensorGroups

# Turning blends the noise of shapes with unlike peaks, which can raise its share by about this.
TURNED_SCATTER = 1.2
CHANCE_EXCESS = 0.01  # a scatter that the stated noise would give less often than this replaces it
STATED_FREEDOM = 2  # the stated noise still says as much of the scale as this many surveys
TAIL = 0.995  # the quantile that matters, since alarms are raised about there


class Average(NamedTuple):
    mean: Tensor  # (modes,) or (modes, sensors), NaN where never measured
    surveys: Tensor  # (modes,): how many are behind a typical entry
    scatter: Tensor  # (modes,): the sd of one survey, in the units of the stated noise
    degrees_of_freedom: Tensor  # (modes,)


def average_frequencies(frequencies: Tensor) -> Average:
    """The geometric mean of frequencies (surveys, modes)."""
    logs = frequencies.log()
    count = (~logs.isnan()).sum(0).double()
    free = (count - 1).clamp(min=0)
    scatter = ((logs - logs.nanmean(0)).square().nansum(0) / free.clamp(min=1)).sqrt()
    return Average(logs.nanmean(0).exp(), count.clamp(min=1), scatter, free)


def average_shapes(groups: SensorGroups, shapes: Tensor, start: Tensor, joined: Tensor) -> Average:
    """Average shapes (surveys, modes, sensors) of any scale and sign, at those of `start`.

    Modes that are `joined` are first turned alike, as each survey may mix them its own way.
    """
    shapes = align_modes(groups, shapes, start, joined)
    # Surveys are made to agree with each other, not with `start`, which may be unlike them all.
    fullest = (~shapes.isnan()).sum(-1).argmax(0)
    mean = groups.overlay(shapes[fullest, torch.arange(len(fullest))], start)
    for _ in range(3):  # surveys with different gaps agree on a scale only through their mean
        aligned = groups.overlay(shapes, torch.where(mean.isnan(), start, mean))
        mean = aligned.nanmean(0)
    counts = (~aligned.isnan()).sum(0).double()
    # Each shape spends one degree of freedom a group on its scale.
    directions = (groups.sum(~aligned.isnan()) - 1).clamp(min=0).sum((0, 2))
    free = directions - (groups.sum(counts > 0) - 1).clamp(min=0).sum(-1)
    squares = ((aligned - mean) / groups.peak(start)).square().nansum((0, 2))
    count = 1 / torch.where(counts > 0, 1 / counts, torch.nan).nanmean(-1)
    scatter = (squares / free.clamp(min=1)).sqrt()
    for modes, _ in clusters(joined):
        scatter[modes] /= TURNED_SCATTER
    return Average(mean, count.nan_to_num(1.0), scatter, free)


def average_modes(
    bridge: Bridge, frequencies: Tensor, shapes: Tensor, joined: Tensor
) -> tuple[Average, Average]:
    """The averages of surveys' frequencies and of their shapes, at the healthy model's scale."""
    return (
        average_frequencies(sort_clusters(frequencies, joined)),
        average_shapes(SensorGroups(bridge), shapes, bridge.healthy_modes().shapes, joined),
    )


def noise_in_use(
    stated: Tensor, scatter: Tensor, free: Tensor, what: str
) -> tuple[Tensor, list[str]]:
    """The stated noise (modes,), or the scatter where chance cannot explain the excess.

    A scatter from few surveys predicts the next by Student's t, so it is raised to match that
    distribution's tail.
    """
    chance = torch.special.gammaincc(free.clamp(min=1) / 2, free * (scatter / stated) ** 2 / 2)
    above = (chance < CHANCE_EXCESS) & (scatter > 1.05 * stated)
    listed = ", ".join(
        f"{scatter[m]:.2%} against {stated[m]:.2%} in mode {m + 1}"
        for m in above.nonzero()[:, 0].tolist()
    )
    note = f"The scatter of {what} is above the stated noise ({listed}), and is used in its place."
    if not listed:
        return stated, []
    from scipy.special import ndtri, stdtrit  # slow to import, and seldom needed

    tails = stdtrit(free.numpy() + STATED_FREEDOM, TAIL) / ndtri(TAIL)
    return torch.where(above, scatter * torch.from_numpy(tails), stated), [note]
