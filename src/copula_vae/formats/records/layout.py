"""Which columns of a record are its times, its temperature and its sensors."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.screening import Channels, screen
from copula_vae.formats.records.source import BadRecord, Channel, RecordOptions, Source
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.units import split_unit
from copula_vae.physics.bridge import Bridge
from copula_vae.text import fold, listing, quote

MOST_CHANNELS = 128
FEWEST_ROWS = 200  # from which correlations tell
UNIX = 1e9  # from which whole numbers are dates, and do not count the rows
SKIP = "-"  # in --channels
_RENAME = "name the channels in order with --channels"


@dataclass
class Layout:
    """Columns are given by their position."""

    time: int | None = None
    temperature: int | None = None
    columns: list[Channel] = field(default_factory=list)  # with names and units apart
    channels: Channels = field(default_factory=dict)  # with a bridge, named by their sensors
    left_out: dict[str, str] = field(default_factory=dict)  # each one's fault, by its name
    notes: list[str] = field(default_factory=list)


def lay_out(source: Source, first: Array, bridge: Bridge | None, options: RecordOptions) -> Layout:
    """Sort the columns by their headings, and by their `first` piece where those do not tell."""
    names = SensorNames(bridge) if bridge else None
    layout = Layout(columns=[_by_known_name(channel, names) for channel in source.channels])
    _sort_by_role(
        layout, first, {fold(s.label) for s in bridge.sensors} if bridge else set(), options
    )
    if options.channels is not None:
        layout.channels = _renamed(layout.channels, options.channels)
    elif names:
        _name_by_file(layout, names)
    if not any(channel.name for channel in layout.channels.values()):
        _refuse_wrapped(first[:, list(layout.channels)])
        _name_in_order(layout, bridge)
    layout.left_out = {_by_known_name(c, names).name: c.fault for c in source.left_out}
    if names:
        _match_sensors(layout, names)
    screened = screen(layout.channels, first, bridge)
    layout.channels = {i: channel for i, channel in screened.items() if not channel.fault}
    kept = [channel.name for channel in layout.channels.values()]
    layout.left_out |= {
        c.name: c.fault for c in screened.values() if c.fault and c.name not in kept
    }
    _check(kept, layout.left_out)
    return layout


def _by_known_name(channel: Channel, names: SensorNames | None) -> Channel:
    """With the first of its names that the bridge knows, and the unit taken out of that."""
    choices = channel.name, *channel.aliases
    heading = next((name for name in choices if _sensor(name, names) is not None), channel.name)
    if names and names.by_name(heading) is not None:
        return replace(channel, name=heading)
    name, unit = split_unit(heading)
    return replace(channel, name=name, unit=channel.unit or unit)


def _sensor(name: str, names: SensorNames | None) -> int | None:
    with suppress(UnknownSensor):
        if names and names.by_name(name) is None and (found := names.find(name)):
            return found.sensor
    return names.by_name(name) if names else None


def time_column(columns: list[Channel], first: Array) -> int | None:
    """The first that is headed as times, or else that rises."""
    headed = (i for i, column in enumerate(columns) if headings.time_unit(column.name, column.unit))
    rising = (
        i
        for i, column in enumerate(columns)
        if headings.is_signal(column) and rises(first[:, i])
        if (first[:, i] % 1 > 0).any() or first[0, i] > UNIX
    )
    return next((i for i in chain(headed, rising) if np.isfinite(first[:, i]).any()), None)


def rises(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return len(values) > 2 and values[-1] > values[0] and bool((np.diff(values) >= 0).all())


def _sort_by_role(layout: Layout, first: Array, sensors: set[str], options: RecordOptions) -> None:
    temperatures, others = [], list(layout.columns)
    for position, column in enumerate(layout.columns):
        is_wanted = options.temperature and headings.is_called(column.name, options.temperature)
        if fold(column.name) in sensors:
            layout.channels[position], others[position] = column, Channel("comment")
        elif is_wanted or headings.is_temperature(column.name, column.unit):
            temperatures.append(position)
        elif headings.is_signal(column) and not rises(first[:, position]):
            layout.channels[position] = column
    layout.time = time_column(others, first)
    names = [layout.columns[position].name for position in temperatures]
    if (chosen := headings.choose_temperature(names, options.temperature)) is not None:
        layout.temperature = temperatures[chosen]
        if len(names) > 1:
            layout.notes.append(f"Of its temperatures, {quote(names[chosen])} was taken.")


def _renamed(channels: Channels, names: tuple[str, ...]) -> Channels:
    if len(names) != len(channels):
        raise BadRecord(
            f"--channels has {len(names)} names, but the record has {len(channels)} channels. "
            f"Name each in order, with {SKIP} for one to leave out."
        )
    pairs = zip(channels.items(), names, strict=True)
    return {i: replace(channel, name=name) for (i, channel), name in pairs if name != SKIP}


def _name_by_file(layout: Layout, names: SensorNames) -> None:
    """A logger with headings of its own, such as x, y and z, may be named for its sensor."""
    known = {c.logger for c in layout.channels.values() if _sensor(c.name, names) is not None}
    for logger in {channel.logger for channel in layout.channels.values()} - known:
        own = {i: c for i, c in layout.channels.items() if c.logger == logger}
        axes = {i: c.direction or headings.axis_in(c.name) for i, c in own.items()}
        is_one_point = len(own) == 1 or len(set(axes.values()) - {""}) == len(own)
        if is_one_point and len(labels := names.mentioned_in(logger)) == 1:
            layout.channels |= {i: replace(own[i], name=labels[0], direction=axes[i]) for i in own}
            layout.notes.append(f"By its name, {quote(logger)} was taken for sensor {labels[0]}.")


def _refuse_wrapped(rows: Array) -> None:
    """In one channel's samples, a row's last is as like the next row's first as any neighbours are.

    True channels move in step, so none of them foretells another better than the reverse.
    """
    if (count := rows.shape[1]) < 3 or count > MOST_CHANNELS or len(rows) < FEWEST_ROWS:
        return
    alike = pd.DataFrame(np.hstack([rows[:-1], rows[1:]])[: 20 * FEWEST_ROWS]).corr().to_numpy()
    lagged = alike[:count, count:]
    if 4 * max(np.ptp(np.diag(alike, 1)), 0.05) < abs(lagged - lagged.T).max():
        raise BadRecord(
            f"each line seems to hold {count} samples of one channel, not a sample of each "
            "channel. Save it with one sample on each line."
        )


def _name_in_order(layout: Layout, bridge: Bridge | None) -> None:
    count = len(layout.channels)
    names = [s.label for s in bridge.sensors] if bridge else [f"ch{i + 1}" for i in range(count)]
    if len(names) != count:
        raise BadRecord(
            f"its {count} channels have no names, and the bridge has {len(names)} sensors. "
            f"Head the columns, or {_RENAME}."
        )
    layout.channels = _renamed(layout.channels, tuple(names))
    if bridge:
        layout.notes.append("Its channels have no names, and were taken in the bridge's order.")


def _match_sensors(layout: Layout, names: SensorNames) -> None:
    """A channel that the bridge lacks is left out, unless it may be a missing sensor misspelt."""
    labels = [sensor.label for sensor in names.bridge.sensors]
    matched, others, suspects = {}, [], []
    for position, channel in layout.channels.items():
        if (index := _sensor(channel.name, names)) is not None:
            matched[position] = replace(channel, name=labels[index])
            continue
        others.append(channel.name)
        try:
            names.find(channel.name)
        except UnknownSensor:
            suspects.append(channel.name)
    present = {channel.name for channel in matched.values()} | layout.left_out.keys()
    if not matched or (suspects and not present.issuperset(labels)):
        raise BadRecord(
            f"unknown channels: {listing(map(quote, suspects if matched else others)) or 'none'}. "
            f"The bridge's sensors are: {listing(labels, 12) or 'none'}. Use those headings, "
            f"add the sensors to the bridge file, or {_RENAME}."
        )
    if others:
        layout.notes.append(f"Left out, as unknown channels: {listing(map(quote, others))}.")
    layout.channels = matched


def _check(names: list[str], left_out: dict[str, str]) -> None:
    if left_out and not names:
        faults = listing(f"{name} {fault}" for name, fault in left_out.items())
        raise BadRecord(f"no channel can be used: {faults}. Export them as plain accelerations.")
    if not 0 < len(names) <= MOST_CHANNELS:
        raise BadRecord(
            f"it has {len(names):,} channels, and 1 to {MOST_CHANNELS} can be used. "
            "A record has a row for each sample, and a column for each sensor."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise BadRecord(f"two channels are {quote(twice[0])}. Remove one, or {_RENAME}.")
