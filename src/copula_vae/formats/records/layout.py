"""Which columns of a record are its times, its temperature and its sensors."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import BadRecord, Source
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.text import fold, listing, quote

MOST_CHANNELS = 128
SKIP = "-"  # in --channels
_RENAME = "name the channels in order with --channels"


class Column(NamedTuple):
    position: int
    name: str
    unit: str


@dataclass
class Layout:
    time: Column | None = None
    temperature: Column | None = None
    channels: list[Column] = field(default_factory=list)  # with a bridge, named by their sensors
    notes: list[str] = field(default_factory=list)


def lay_out(
    source: Source, first: Array, bridge: Bridge | None, renamed: tuple[str, ...] | None
) -> Layout:
    """Sort the columns by their headings, and by their `first` piece where those do not tell."""
    if {"mode", "frequencyhz"} <= set(map(headings.bare, source.headings)):
        raise BadRecord("it holds modes, not accelerations. Give it to `copula-vae diagnose`.")
    layout = _by_role(source, first, {fold(s.label) for s in bridge.sensors} if bridge else set())
    if renamed is not None:
        layout.channels = _renamed(layout.channels, renamed)
    elif not any(column.name for column in layout.channels):
        _name_in_order(layout, bridge)
    if bridge:
        _match_sensors(layout, bridge)
    names = [column.name for column in layout.channels]
    if not 0 < len(names) <= MOST_CHANNELS:
        raise BadRecord(
            f"it has {len(names):,} channels, and 1 to {MOST_CHANNELS} can be used. "
            "A record has a row for each sample, and a column for each sensor."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise BadRecord(f"two channels are {quote(twice[0])}. Remove one, or {_RENAME}.")
    return layout


def _by_role(source: Source, first: Array, sensors: set[str]) -> Layout:
    layout = Layout()
    times, temperatures, rising = [], [], []
    for position, heading in enumerate(source.headings):
        name, unit = headings.split_unit(heading)
        if fold(heading) in sensors:
            name, unit = heading, ""
        column = Column(position, name, unit or (source.units[position] if source.units else ""))
        values = first[np.isfinite(first[:, position]), position]
        if fold(name) in sensors:
            layout.channels.append(column)
        elif headings.time_unit(name, column.unit):
            times += [column] if len(values) else []
        elif headings.to_celsius(name, column.unit):
            temperatures.append(column)
        elif len(values) > 2 and values[-1] > values[0] and (np.diff(values) >= 0).all():
            rising += [column] if (values % 1).any() else []  # whole numbers count the rows
        elif not headings.is_housekeeping(name):
            layout.channels.append(column)
    layout.time = next(iter(times + rising), None)
    # Campbell's PTemp is that of the logger's own panel.
    layout.temperature = min(temperatures, key=lambda c: "ptemp" in fold(c.name), default=None)
    if layout.temperature and len(temperatures) > 1:
        layout.notes.append(f"Of its temperatures, {quote(layout.temperature.name)} was taken.")
    return layout


def _renamed(channels: list[Column], names: tuple[str, ...]) -> list[Column]:
    if len(names) != len(channels):
        raise BadRecord(
            f"--channels has {len(names)} names, but the record has {len(channels)} channels. "
            f"Name each in order, with {SKIP} for one to leave out."
        )
    pairs = zip(channels, names, strict=True)
    return [column._replace(name=name) for column, name in pairs if name != SKIP]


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


def _match_sensors(layout: Layout, bridge: Bridge) -> None:
    """A channel that the bridge lacks is left out, unless it may be a missing sensor misspelt."""
    names, labels = SensorNames(bridge), [sensor.label for sensor in bridge.sensors]
    matched, others, suspects = [], [], []
    for column in layout.channels:
        try:
            index = names.by_name(column.name)
            if index is None and (found := names.find(column.name)):
                index = found.sensor
        except UnknownSensor:
            suspects.append(column.name)
        if index is None:
            others.append(column.name)
        else:
            matched.append(column._replace(name=labels[index]))
    if not matched or (suspects and len(matched) < len(labels)):
        raise BadRecord(
            f"unknown channels: {listing(map(quote, suspects if matched else others)) or 'none'}. "
            f"The bridge's sensors are: {listing(labels, 12) or 'none'}. Use those headings, "
            f"add the sensors to the bridge file, or {_RENAME}."
        )
    if others:
        layout.notes.append(f"Left out, as unknown channels: {listing(map(quote, others))}.")
    layout.channels = matched
