"""What each sensor reads, and the faults of a layout that show without any simulation."""

from dataclasses import asdict, fields
from itertools import combinations
from typing import Any

from torch import Tensor

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.solvers.solver import Modes
from copula_vae.physics.structures.sensors import Sensor

FAINT = 0.2  # a mode whose largest reading is under this share of its peak is barely seen
ROUNDING = 1e-7  # of the largest peak of any mode; a smaller reading is none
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


def shares_of_peak(bridge: Bridge) -> Tensor:
    """Each sensor's reading of each mode, over that mode's peak, (modes, sensors)."""
    return bridge.healthy_modes().shapes.abs() / _peaks(bridge)


def _peaks(bridge: Bridge) -> Tensor:
    """Each mode's peak on the structure, as each sensor would read it, (modes, sensors)."""
    return bridge.peaks @ SensorGroups(bridge).member.T


def kind_of(sensor: Sensor) -> str:
    """'rotation' or 'lateral displacement': its type, after any other word that it was given."""
    given = (value for key, value in given_fields(sensor).items() if key not in ("name", "type"))
    return " ".join([*(value for value in given if isinstance(value, str)), sensor.type])


def given_fields(sensor: Sensor) -> dict[str, Any]:
    """Those that differ from their defaults."""
    defaults = {field.name: field.default for field in fields(sensor)}
    return {key: value for key, value in asdict(sensor).items() if value != defaults[key]}


def _faint_modes(bridge: Bridge) -> list[str]:
    shares, peaks, found = shares_of_peak(bridge), _peaks(bridge), []
    is_still = (bridge.healthy_modes().shapes.abs() <= ROUNDING * peaks.amax(0)).all(1)
    unseen = " No sensor moves in it at all, so not even its frequency counts here."
    for group in bridge.sensor_groups:
        kinds = " and ".join(dict.fromkeys(kind_of(bridge.sensors[index]) for index in group))
        found += [
            f"The {kinds} sensors can hardly see mode {m + 1}: they read at most {share:.0%} of "
            f"its peak.{unseen * bool(is_still[m])} Move one away from that mode's nodes, or leave "
            "the mode out."
            for m, share in enumerate(shares[:, group].amax(1).tolist())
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
