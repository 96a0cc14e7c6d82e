"""Faults of a layout of sensors that show without any simulation."""

from dataclasses import replace
from itertools import combinations

from torch import Tensor

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.observation.tracking import tracked
from copula_vae.physics.solvers.solver import Modes
from copula_vae.physics.structures.sensors import LATERAL

FAINT = 0.2  # a mode whose largest reading is under this share of its peak is barely seen
ROUNDING = 1e-7  # of the largest peak of any mode; a smaller reading is none
ALIKE_MAC = 0.8  # above this, the sensors cannot tell two shapes apart
# Two frequencies may swap if they are within this share, or within so many sd of their difference.
NEAR, NEAR_SDS = 0.05, 3.0


def layout_warnings(bridge: Bridge) -> list[str]:
    """Modes that the sensors barely see, and modes too close to tell apart."""
    bridge = tracked(bridge)
    found = _faint_modes(bridge)
    if max(map(len, bridge.sensor_groups), default=0) < 2:
        found.append(
            "A shape needs two sensors of one type, so only frequencies count. On a symmetric "
            "bridge they cannot tell a zone from its mirror image."
        )
    # The first mode left out can be mistaken for the last one kept.
    return found + _close_modes(bridge, bridge.with_spare_modes(1).healthy_modes())


def shares_of_peak(bridge: Bridge) -> Tensor:
    """Each sensor's reading of each mode, over that mode's peak, (modes, sensors)."""
    return bridge.healthy_modes().shapes.abs() / (bridge.peaks @ SensorGroups(bridge).member.T)


def _faint_modes(bridge: Bridge) -> list[str]:
    rounding = ROUNDING * bridge.peaks.amax(0) @ SensorGroups(bridge).member.T
    is_still = (bridge.healthy_modes().shapes.abs() <= rounding).all(1).tolist()
    unseen = " No sensor moves in it at all, so not even its frequency counts here."
    return [
        f"The {bridge.sensors[group[0]].type} sensors can hardly see mode {m + 1}: they read at "
        f"most {share:.0%} of its peak.{unseen * is_still[m]} {_remedy(bridge, m, group[0])}, or "
        "leave the mode out."
        for group in bridge.sensor_groups
        for m, share in enumerate(shares_of_peak(bridge)[:, group].amax(1).tolist())
        if share < FAINT
    ]


def _remedy(bridge: Bridge, mode: int, sensor: int) -> str:
    """Where a sensor like this one would read the mode best."""
    probes = bridge.structure.probes(bridge.sensors[sensor].type)
    if not probes or probes[0].x is None:
        return "Move one away from that mode's nodes"
    best = probes[replace(bridge, sensors=probes).healthy_modes().shapes[mode].abs().argmax()]
    what = "a lateral sensor" if best.direction == LATERAL else "one"
    return f"Put {what} near x = {best.x:.3g} m" + (f", y = {best.y:g} m" if best.y else "")


def _close_modes(bridge: Bridge, modes: Modes) -> list[str]:
    found, groups = [], SensorGroups(bridge)
    for a, b in combinations(range(len(modes.frequencies)), 2):
        low, high = modes.frequencies[[a, b]].tolist()
        if max(high / low, low / high) - 1 > max(
            NEAR, NEAR_SDS * 2**0.5 * bridge.noise.frequency[a]
        ):
            continue
        text = f"Modes {a + 1} and {b + 1} are close in frequency ({low:.4g} and {high:.4g} Hz)"
        if not groups.mac(modes.shapes[a], modes.shapes[b]).nanmean() < ALIKE_MAC:
            found.append(f"{text}, and too close to tell apart with these sensors. Add a sensor.")
        elif not bridge.is_tracked:  # or else that is usual, and a diagnosis goes by the shapes
            found.append(f"{text}. They may swap or mix; only their shapes tell them apart.")
    return found
