"""What a bridge's sensors can and cannot tell, before any training."""

from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.bridge import Bridge
from copula_vae.observation.likelihood import Likelihood
from copula_vae.observation.noise import Observation, SensorGroups
from copula_vae.solvers.solver import Modes

# A shift of 3 sd is found 9 times in 10 by a test that raises 1 false alarm in 20.
DETECTABLE_SHIFT = 3.0
FAINT = 0.2  # a mode whose largest reading is under this share of its peak is barely seen
ALIKE_MAC = 0.8


def detectable_loss(bridge: Bridge) -> NDArray[np.float64]:
    """Each zone's smallest detectable loss, (zones,), if it alone is damaged.

    NaN where even the prior's largest loss is lost in the noise.
    """
    losses = np.geomspace(1e-4, 1 - bridge.prior.lower, 48)
    healthy = Observation.of(bridge.healthy_modes(), bridge).select(None)
    likelihood = Likelihood(bridge, healthy)
    found = []
    for zone in np.eye(bridge.n_zones):
        modes = bridge.modes(torch.from_numpy(1 - np.outer(losses, zone))[None])
        shift = np.maximum.accumulate(np.sqrt(likelihood(modes).chi_square[0]))
        found.append(np.interp(DETECTABLE_SHIFT, shift, losses, right=np.nan))
    return np.array(found)


def mac(bridge: Bridge, measured: torch.Tensor, model: torch.Tensor) -> torch.Tensor:
    """The modal assurance criterion (...,), averaged over sensor groups; NaN with no shape."""
    return SensorGroups(bridge).mac(measured, model).nanmean(-1)


def layout_warnings(bridge: Bridge) -> list[str]:
    """Modes that the sensors barely see, and modes too close to tell apart."""
    found = _faint_modes(bridge)
    if max(map(len, bridge.sensor_groups), default=0) < 2:
        found.append(
            "A shape needs two sensors of one type, so only frequencies count. On a symmetric "
            "bridge they cannot tell a zone from its mirror image."
        )
    # The first mode left out can be mistaken for the last one kept.
    return found + _close_modes(bridge, bridge.with_spare_modes(1).healthy_modes())


def _faint_modes(bridge: Bridge) -> list[str]:
    shapes, found = bridge.healthy_modes().shapes, []
    for group, peaks in zip(bridge.sensor_groups, bridge.peaks.T, strict=True):
        kind = bridge.sensors[group[0]].type
        shares = (shapes[:, group].abs().amax(-1) / peaks).tolist()
        found += [
            f"The {kind} sensors can hardly see mode {m}: they read at most {share:.0%} of its "
            "peak. Move one away from that mode's nodes, or leave the mode out."
            for m, share in enumerate(shares, 1)
            if share < FAINT
        ]
    return found


def _close_modes(bridge: Bridge, modes: Modes) -> list[str]:
    found = []
    for a, b in combinations(range(len(modes.frequencies)), 2):
        low, high = modes.frequencies[[a, b]].tolist()
        if high / low - 1 > max(0.05, DETECTABLE_SHIFT * 2**0.5 * bridge.noise.frequency[a]):
            continue
        text = f"Modes {a + 1} and {b + 1} are close in frequency ({low:.4g} and {high:.4g} Hz)"
        if mac(bridge, modes.shapes[a], modes.shapes[b]) < ALIKE_MAC:
            found.append(f"{text}. They may swap or mix; only their shapes tell them apart.")
        else:
            found.append(f"{text}, and too close to tell apart with these sensors. Add a sensor.")
    return found
