"""Faults of a layout of sensors that show without any simulation."""

from itertools import combinations

from copula_vae.fieldwork.planning.response import unseen_modes
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.solvers.solver import Modes

FAINT = 0.2  # a mode whose largest reading is under this share of its peak is barely seen
ALIKE_MAC = 0.8  # above this, the sensors cannot tell two shapes apart
# Two frequencies may swap if they are within this share, or within so many sd of their difference.
NEAR, NEAR_SDS = 0.05, 3.0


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
    unseen = " No sensor moves in it at all, so not even its frequency counts here."
    remarks = [unseen * is_unseen for is_unseen in unseen_modes(bridge).tolist()]
    for group, peaks in zip(bridge.sensor_groups, bridge.peaks.T, strict=True):
        kind = bridge.sensors[group[0]].type
        shares = (shapes[:, group].abs().amax(-1) / peaks).tolist()
        found += [
            f"The {kind} sensors can hardly see mode {m}: they read at most {share:.0%} of its "
            f"peak.{remarks[m - 1]} Move one away from that mode's nodes, or leave the mode out."
            for m, share in enumerate(shares, 1)
            if share < FAINT
        ]
    return found


def _close_modes(bridge: Bridge, modes: Modes) -> list[str]:
    found, groups = [], SensorGroups(bridge)
    for a, b in combinations(range(len(modes.frequencies)), 2):
        low, high = modes.frequencies[[a, b]].tolist()
        if high / low - 1 > max(NEAR, NEAR_SDS * 2**0.5 * bridge.noise.frequency[a]):
            continue
        text = f"Modes {a + 1} and {b + 1} are close in frequency ({low:.4g} and {high:.4g} Hz)"
        if groups.mac(modes.shapes[a], modes.shapes[b]).nanmean() < ALIKE_MAC:
            found.append(f"{text}. They may swap or mix; only their shapes tell them apart.")
        else:
            found.append(f"{text}, and too close to tell apart with these sensors. Add a sensor.")
    return found
