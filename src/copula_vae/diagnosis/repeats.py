"""Repeated surveys of one state: their mean, their scatter, and what they are worth together."""

from typing import NamedTuple

import torch
from torch import Tensor

from copula_vae.bridge import Bridge
from copula_vae.observation.noise import Observation, SensorGroups

# The share of the stated variance that repeats are taken to have in common, so that averaging
# cannot shrink it. A baseline cancels much of the model's error, but not all.
SHARED, SHARED_WITH_BASELINE = 0.5, 0.25


class Average(NamedTuple):
    mean: Tensor  # (modes,) or (modes, sensors), NaN where never measured
    surveys: Tensor  # (modes,): how many are behind a typical entry
    scatter: Tensor  # (modes,): the sd of one survey, in the units of the stated noise
    degrees_of_freedom: Tensor  # (modes,)


def average_shapes(groups: SensorGroups, shapes: Tensor, start: Tensor) -> Average:
    """Average shapes (surveys, modes, sensors) of any scale and sign, at those of `start`."""
    mean = start
    for _ in range(3):  # surveys with different gaps agree on a scale only through their mean
        aligned = groups.overlay(shapes, torch.where(mean.isnan(), start, mean))
        mean = aligned.nanmean(0)
    counts = (~aligned.isnan()).sum(0).double()
    # Each shape spends one degree of freedom a group on its scale.
    directions = (groups.sum(~aligned.isnan()) - 1).clamp(min=0).sum((0, 2))
    free = directions - (groups.sum(counts > 0) - 1).clamp(min=0).sum(-1)
    squares = ((aligned - mean) / groups.peak(start)).square().nansum((0, 2))
    count = 1 / torch.where(counts > 0, 1 / counts, torch.nan).nanmean(-1)
    return Average(mean, count.nan_to_num(1.0), (squares / free.clamp(min=1)).sqrt(), free)


def noise_in_use(
    stated: Tensor, scatter: Tensor, free: Tensor, what: str
) -> tuple[Tensor, list[str]]:
    """The stated noise (modes,), or the scatter where chance cannot explain the excess."""
    chance = torch.special.gammaincc(free.clamp(min=1) / 2, free * (scatter / stated) ** 2 / 2)
    above = (chance < 0.005) & (scatter > 1.05 * stated)
    listed = ", ".join(
        f"{scatter[m]:.2%} against {stated[m]:.2%} in mode {m + 1}"
        for m in above.nonzero()[:, 0].tolist()
    )
    note = f"The scatter of {what} is above the stated noise ({listed}), and is used in its place."
    return torch.where(above, scatter, stated), [note] if listed else []


def pool_repeats(
    bridge: Bridge, observation: Observation, shared: tuple[Tensor, Tensor] | None
) -> tuple[Observation, list[str]]:
    """One observation that carries the evidence of all. `shared` is a baseline's variance."""
    logs = observation.frequencies.log()
    count = (~logs.isnan()).sum(0).double()
    free = (count - 1).clamp(min=0)
    scatter = ((logs - logs.nanmean(0)).square().nansum(0) / free.clamp(min=1)).sqrt()
    averages = (
        Average(logs.nanmean(0).exp(), count.clamp(min=1), scatter, free),
        average_shapes(SensorGroups(bridge), observation.shapes, bridge.healthy_modes().shapes),
    )
    share = SHARED if shared is None else SHARED_WITH_BASELINE
    notes = [
        f"{len(logs)} measurements were pooled as repeats of one state. {share:.0%} of the noise "
        "variance is taken to be common to all, so more repeats cannot bring certainty."
    ]
    levels = []
    for k, (average, what) in enumerate(zip(averages, ("frequencies", "shapes"), strict=True)):
        common = torch.zeros_like(logs) if shared is None else shared[k]
        stated = (observation[2 + k] ** 2 - common).mean(0).sqrt()
        own, note = noise_in_use(stated, *average[2:], f"the pooled {what}")
        notes += [f"{text} Check that all are of one state." for text in note]
        levels.append((own**2 * (share + (1 - share) / average.surveys) + common.mean(0)).sqrt())
    return Observation(averages[0].mean, averages[1].mean, *levels).select(None), notes
