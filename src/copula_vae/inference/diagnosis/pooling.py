"""Joining repeats of one state into one measurement, and checking that they are of one state."""

import numpy as np
import torch
from torch import Tensor

from copula_vae.inference.diagnosis.repeats import average_modes, noise_in_use
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.sizes import trial_changes
from copula_vae.physics.observation.close_modes import sort_clusters
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.physics.solvers.solver import Modes

# The share of the stated variance that repeats are taken to have in common, so that averaging
# cannot shrink it. A baseline cancels much of the model's error, but not all.
SHARED, SHARED_WITH_BASELINE = 0.5, 0.25
FALSE_ALARMS = 1e-3  # of the test that repeats are of one state


def pool_repeats(
    bridge: Bridge, observation: Observation, joined: Tensor, shared: Tensor | None
) -> tuple[Observation, list[str], list[int]]:
    """One observation that carries the evidence of all, notes, and the repeats that stand apart.

    `shared` (2, n, modes) is a baseline's part of both noise variances.
    """
    averages = average_modes(bridge, observation.frequencies, observation.shapes, joined)
    share = SHARED if shared is None else SHARED_WITH_BASELINE
    notes = [
        f"{len(observation.frequencies)} measurements were pooled as repeats of one state. "
        f"{share:.0%} of the noise variance is taken to be common to all, so more repeats cannot "
        "bring certainty."
    ]
    levels = []
    for k, (average, what) in enumerate(zip(averages, ("frequencies", "shapes"), strict=True)):
        common = torch.zeros_like(observation.frequencies) if shared is None else shared[k]
        stated = (observation[2 + k] ** 2 - common).mean(0).sqrt()
        own, note = noise_in_use(stated, *average[2:], f"the pooled {what}")
        notes += [f"{text} Check that all are of one state." for text in note]
        levels.append((own**2 * (share + (1 - share) / average.surveys) + common.mean(0)).sqrt())
    mean = Observation(averages[0].mean, averages[1].mean, *levels).select(None)
    return mean, notes, _of_another_state(bridge, observation, joined, mean)


def _of_another_state(
    bridge: Bridge, observation: Observation, joined: Tensor, mean: Observation
) -> list[int]:
    """The smaller of two groups of repeats that differ along one unknown's effect, if any do."""
    n, healthy = len(observation.frequencies), bridge.healthy_modes()
    if n < 2:
        return []
    # The repeats are put to the mean as if they were draws, so that all residuals are alike.
    groups, typical = SensorGroups(bridge), [part.mean(0, keepdim=True) for part in observation[2:]]
    likelihood = Likelihood(bridge, Observation(*mean[:2], *typical), joined[None])
    centre = groups.overlay(mean.shapes[0], healthy.shapes).nan_to_num(0.0)
    shapes = groups.overlay(observation.shapes, centre)
    frequencies = sort_clusters(observation.frequencies, joined)
    repeats = Modes(
        torch.where(frequencies.isnan(), mean.frequencies.nan_to_num(1.0), frequencies)[None],
        torch.where(shapes.isnan(), centre, shapes)[None],
    )
    misses = likelihood(repeats, residuals=True).residuals.reshape(n, -1)
    noisiness = torch.stack(observation[2:]).mean((0, 2)) / torch.stack(typical).mean()
    misses /= noisiness.numpy()[:, None]
    state = bridge.unchanged_state
    trials = bridge.modes_at(torch.cat([state[None], state + trial_changes(bridge).diag()])[None])
    effects = likelihood(trials, residuals=True).residuals.reshape(1 + len(state), -1)
    effects = effects[1:] - effects[0]
    scores = misses @ (effects / np.linalg.norm(effects, axis=1, keepdims=True).clip(1e-300)).T
    scores -= scores.mean(0)
    along = (scores**2).sum(0)
    free = max((likelihood.degrees_of_freedom[0] - 1) * (n - 1), 1)
    rest = ((misses**2).sum() - along.max()) / free
    tail = torch.special.gammaincc(*torch.tensor([n - 1, along.max() / max(rest, 1)]) / 2)
    # In a long series a slight excess is significant, but is only noise that was understated.
    if tail * len(along) > FALSE_ALARMS or along.max() < 2 * (n - 1):
        return []
    worst = scores[:, along.argmax()]
    above = worst > (worst.min() + worst.max()) / 2
    return np.flatnonzero(above if 2 * above.sum() <= n else ~above).tolist()
