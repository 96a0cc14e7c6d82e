"""Which channels do not measure what the others do: by direction, by quantity or by unit."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import Channel
from copula_vae.physics.bridge import Bridge
from copula_vae.text import bare

ROUNDING = 0.1  # of a magnitude's own spread, by which it may miss that of its components
MOST_ROWS = 4096  # that a magnitude is checked on

Channels = dict[int, Channel]  # by their column
Faults = Iterator[tuple[int, str]]


def screen(channels: Channels, first: Array, bridge: Bridge | None) -> Channels:
    """The same channels, with a fault for each that cannot be part of a shape with the rest."""
    channels = dict(channels)
    sensors = {sensor.label: sensor for sensor in bridge.sensors} if bridge else {}

    def sound(kind: str) -> Channels:
        """Each type of sensor has its own scale, and so may have its own quantity and unit."""
        kinds = {
            i: sensors[c.name].type if sensors else "displacement" for i, c in channels.items()
        }
        return {i: c for i, c in channels.items() if not c.fault and kinds[i] == kind}

    def mark(faults: Faults) -> None:
        channels.update({i: replace(channels[i], fault=fault) for i, fault in faults})

    mark(_magnitudes(sound("displacement"), first[:MOST_ROWS]))
    # An FE model's sensor may have any direction, so there it only chooses among a point's axes.
    uses = Counter(channel.name for channel in channels.values())
    upright = {
        i: c
        for i, c in sound("displacement").items()
        if sensors and (sensors[c.name].dof is None or uses[c.name] > 1)
    }
    mark(_not_vertical(upright))
    for kind in ("displacement", "rotation"):
        mark(_other_quantities(sound(kind), by_count=bool(bridge)))
        mark(_other_units(sound(kind)))
    return channels if bridge else _apart_by_direction(channels)


def _magnitudes(channels: Channels, rows: Array) -> Faults:
    """A phone or a triaxial sensor often logs √(x² + y² + z²) before or after the three."""
    columns = list(channels)
    rows = rows[np.isfinite(rows[:, columns]).all(1)]
    candidates = []
    for start in range(len(columns) - 3 if len(rows) else 0):
        four = columns[start : start + 4]
        for end, axes in ((four[0], four[1:]), (four[3], four[:3])):
            miss = np.abs(rows[:, end] - np.linalg.norm(rows[:, axes], axis=1)).mean()
            if miss < ROUNDING * rows[:, end].std():
                candidates.append((miss, end, four))
    # Under gravity the vertical is nearly the magnitude too, so the closest fit claims its columns.
    claimed: set[int] = set()
    for _, end, four in sorted(candidates):
        if claimed.isdisjoint(four):
            claimed.update(four)
            yield end, "is the magnitude of the three beside it"


def _not_vertical(channels: Channels) -> Faults:
    """The vertical is the direction that most channels have, where z has those that state none."""
    counts = Counter(channel.direction for channel in channels.values() if channel.direction)
    vertical = max(counts, key=lambda axis: (counts[axis], axis), default="")
    if counts["z"] + len(channels) - counts.total() >= counts[vertical]:
        vertical = "z"
    for i, channel in channels.items():
        if channel.direction not in ("", vertical):
            yield i, f"has the direction {channel.direction.upper()}, not {vertical.upper()}"


def _other_quantities(channels: Channels, by_count: bool) -> Faults:
    """Motion is kept: the commonest kind if all are a bridge's sensors, and else acceleration.

    A channel that does not say what it measures counts as an acceleration, and is always kept.
    """
    stated = {i: headings.quantity_of(c.name, c.unit, c.quantity) for i, c in channels.items()}
    counts = Counter(quantity or "acceleration" for quantity in stated.values())
    kept = max(
        counts,
        key=lambda q: (q in headings.MOTIONS, counts[q] * by_count, q == "acceleration", counts[q]),
        default="",
    )
    if by_count and kept == "strain":  # its shapes are not the model's
        kept = "motion"
    for i, quantity in stated.items():
        if quantity not in ("", kept):
            yield i, f"measures {quantity}, not {kept}"


def _other_units(channels: Channels) -> Faults:
    """Known units are converted later. One that is not stated passes only if all others agree."""
    units = {i: headings.to_si(c.unit) or bare(c.unit) for i, c in channels.items()}
    counts = Counter(unit for unit in units.values() if unit)
    if len(counts) < 2:
        return
    known = sum(count for unit, count in counts.items() if isinstance(unit, float))
    usual, most = counts.most_common(1)[0]
    for i, unit in units.items():
        if not (isinstance(unit, float) if known >= most else unit == usual):
            written = channels[i].unit or "none is stated"
            yield i, f"has a unit that cannot be converted to the others' ({written})"


def _apart_by_direction(channels: Channels) -> Channels:
    """With no bridge to choose among them, the axes of one point are all kept."""
    uses = Counter(channel.name for channel in channels.values() if not channel.fault)
    axes = Counter((c.name, c.direction) for c in channels.values() if not c.fault)
    return {
        i: replace(c, name=f"{c.name} {c.direction.upper()}")
        if axes[c.name, c.direction] < uses[c.name]
        else c
        for i, c in channels.items()
    }
