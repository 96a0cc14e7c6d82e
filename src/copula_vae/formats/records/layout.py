"""Which columns of a record are its times, its temperature and its sensors.

Channels that cannot be part of one shape with the rest, by quantity or by unit, are left out.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.axes import (
    axis_read,
    choose_axes,
    mark_other_directions,
    split_axis,
    station_of,
)
from copula_vae.formats.records.clock import rises, time_column
from copula_vae.formats.records.source import (
    MOST_CHANNELS,
    BadRecord,
    Channel,
    RecordOptions,
    Source,
)
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.units import split_unit
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import SENSOR_TYPES, Sensor
from copula_vae.text import bare, fold, listing, quote

FEWEST_ROWS = 200  # from which correlations tell
SKIP = "-"  # in --channels
ROUNDING = 0.1  # of a magnitude's own spread, by which it may miss that of its components
MOST_ROWS = 4096  # that a magnitude is checked on
_RENAME = "name the channels in order with --channels"


class Layout:
    """Sorts the columns by their headings, and by their `first` piece where those do not tell.

    Attributes:
        time: Its column, or None.
        channels: Those in use. With a bridge, they are named by their sensors.
        left_out: The fault of each other one, by its name.
    """

    def __init__(
        self, source: Source, first: Array, bridge: Bridge | None, options: RecordOptions
    ) -> None:
        self.channels: list[Channel] = []
        self.notes: list[str] = []
        self._names = names = _Names(bridge) if bridge else None
        self._labels = [sensor.label for sensor in bridge.sensors] if bridge else []
        columns = [self._by_known_name(replace(c, column=i)) for i, c in enumerate(source.channels)]
        self._sort_by_role(columns, first, options.temperature)
        if options.channels is not None:
            self._rename(options.channels)
        elif names:
            self._name_by_file(names)
        if not any(channel.name for channel in self.channels):
            _refuse_wrapped(first[:, [channel.column for channel in self.channels]])
            self._name_in_order()
        self.left_out = {self._by_known_name(c).name: c.fault for c in source.left_out}
        if names:
            self._match_sensors(names)
            self.channels, lacking = choose_axes(self.channels, first, names.bridge, self.notes)
            self.left_out |= lacking
        _screen(self.channels, first, bridge)
        faults = {channel.name: channel.fault for channel in self.channels if channel.fault}
        self.channels = [channel for channel in self.channels if not channel.fault]
        kept = [channel.name for channel in self.channels]
        self.left_out |= {name: fault for name, fault in faults.items() if name not in kept}
        _check(kept, self.left_out)

    def _by_known_name(self, channel: Channel) -> Channel:
        """With the first of its names that the bridge knows, and the unit taken out of that."""
        names, choices = self._names, (channel.name, *channel.aliases)
        known = (name for name in choices if names and names.sensor(name, channel.direction))
        heading = next(known, channel.name)
        if names and names.by_name(heading) is not None:
            return replace(channel, name=heading)
        name, unit = split_unit(heading)
        return replace(channel, name=name, unit=channel.unit or unit)

    def _sort_by_role(self, columns: list[Channel], first: Array, wanted: str | None) -> None:
        labels, temperatures = set(map(fold, self._labels)), []
        for column in columns:
            is_wanted = wanted and headings.is_called(column.name, wanted)
            if fold(column.name) in labels:
                self.channels.append(column)
            elif is_wanted or headings.is_temperature(column.name, column.unit):
                temperatures.append(column)
            elif headings.is_signal(column) and not rises(first[:, column.column]):
                self.channels.append(column)
        others = [Channel("comment") if fold(c.name) in labels else c for c in columns]
        self.time = time_column(others, first)
        chosen = headings.choose_temperature([column.name for column in temperatures], wanted)
        self.temperature = None if chosen is None else temperatures[chosen]
        if self.temperature and len(temperatures) > 1:
            self.notes.append(f"Of its temperatures, {quote(self.temperature.name)} was taken.")

    def _rename(self, names: Sequence[str]) -> None:
        if len(names) != len(self.channels):
            raise BadRecord(
                f"--channels has {len(names)} names, but the record has {len(self.channels)} "
                f"channels. Name each in order, with {SKIP} for one to leave out."
            )
        pairs = zip(self.channels, names, strict=True)
        self.channels = [replace(channel, name=name) for channel, name in pairs if name != SKIP]

    def _name_by_file(self, names: "_Names") -> None:
        """A logger with headings of its own, such as x, y and z, may be named for its sensor."""
        known = {c.logger for c in self.channels if names.sensor(c.name, c.direction)}
        for logger in sorted({channel.logger for channel in self.channels} - known):
            own = [channel for channel in self.channels if channel.logger == logger]
            ways = [channel.direction or headings.axis_in(channel.name) for channel in own]
            is_one_point = len(own) == 1 or len(set(ways) - {""}) == len(own)
            if is_one_point and len(labels := names.mentioned_in(logger)) == 1:
                for channel, way in zip(own, ways, strict=True):
                    channel.name, channel.direction = labels[0], way
                self.notes.append(f"By its name, {quote(logger)} was taken for sensor {labels[0]}.")

    def _name_in_order(self) -> None:
        count = len(self.channels)
        if self._names and len(self._labels) != count:
            raise BadRecord(
                f"its {count} channels have no names, and the bridge has {len(self._labels)} "
                f"sensors. Head the columns, or {_RENAME}."
            )
        self._rename(self._labels or [f"ch{i + 1}" for i in range(count)])
        if self._names:
            self.notes.append("Its channels have no names, and were taken in the bridge's order.")

    def _match_sensors(self, names: "_Names") -> None:
        """An unknown channel is left out, unless it may be a missing sensor misspelt."""
        matched, others = [], []
        for channel in self.channels:
            point, axis = split_axis(channel.name)
            whole, at_point = (
                names.sensor(channel.name, channel.direction),
                names.sensor(point, axis),
            )
            if axis and at_point and station_of(whole or at_point) == station_of(at_point):
                matched.append(replace(channel, name=at_point.label, direction=axis))
            elif whole:
                matched.append(replace(channel, name=whole.label))
            else:
                others.append(channel.name)
        suspects = list(filter(names.may_be_misspelt, others))
        present = {channel.name for channel in matched} | self.left_out.keys()
        if not matched or (suspects and not present.issuperset(self._labels)):
            unknown = listing(map(quote, suspects if matched else others)) or "none"
            raise BadRecord(
                f"unknown channels: {unknown}. The bridge's sensors are: {names.listed()}. Use "
                f"those headings, add the sensors to the bridge file, or {_RENAME}."
            )
        if others:
            self.notes.append(f"Left out, as unknown channels: {listing(map(quote, others))}.")
        self.channels = matched


class _Names(SensorNames):
    """A channel that states its axis may also go by the name or place of a lateral sensor."""

    def __init__(self, bridge: Bridge) -> None:
        super().__init__(bridge)
        self._lateral = [s for s in bridge.sensors if not s.dof and axis_read(s, bridge) == "y"]
        points = [Sensor(s.x, name=s.name and split_axis(s.name)[0], y=s.y) for s in self._lateral]
        self._points = SensorNames(replace(bridge, sensors=tuple(points)))

    def sensor(self, name: str, axis: str) -> Sensor | None:
        ways = (self, self.bridge.sensors), (self._points, self._lateral)
        for names, sensors in ways if axis else ways[:1]:
            if (index := names.by_name(name)) is not None:
                return sensors[index]
            with suppress(UnknownSensor):
                if found := names.find(name):
                    return sensors[found.sensor]
        return None

    def may_be_misspelt(self, name: str) -> bool:
        try:
            self.find(name)
        except UnknownSensor:
            return True
        return False


def _refuse_wrapped(rows: Array) -> None:
    """In one channel's samples, a row's last is as like the next row's first as any neighbours are.

    True channels move in step, so none of them foretells another better than the reverse.
    """
    if (count := rows.shape[1]) < 3 or count > MOST_CHANNELS or len(rows) < FEWEST_ROWS:
        return
    for length in (20 * FEWEST_ROWS, len(rows)):  # spans of one frequency may seem so for a while
        alike = pd.DataFrame(np.hstack([rows[:-1], rows[1:]])[:length]).corr().to_numpy()
        lagged = alike[:count, count:]
        if not abs(lagged - lagged.T).max() > 4 * max(np.ptp(np.diag(alike, 1)), 0.05):
            return
    raise BadRecord(
        f"each line seems to hold {count} samples of one channel, not a sample of each "
        "channel. Save it with one sample on each line."
    )


def _screen(channels: list[Channel], first: Array, bridge: Bridge | None) -> None:
    """Give a fault to each channel that does not measure what the others do."""
    kinds = {sensor.label: sensor.type for sensor in bridge.sensors} if bridge else {}

    def sound(kind: str = "displacement") -> list[Channel]:
        """Each type of sensor has its own scale, and so may have its own quantity and unit."""
        return [c for c in channels if not c.fault and kinds.get(c.name, "displacement") == kind]

    _mark_magnitudes(sound(), first[:MOST_ROWS])
    if bridge:
        mark_other_directions(sound(), bridge)
    for kind in SENSOR_TYPES:
        _mark_other_quantities(sound(kind), by_count=bool(bridge))
        _mark_other_units(sound(kind))
    if not bridge:  # with none to choose among them, the axes of one point are all kept
        axes = {(channel.name, channel.direction) for channel in sound()}
        uses = Counter(name for name, _ in axes)
        for channel in (channel for channel in channels if uses[channel.name] > 1):
            channel.name += f" {channel.direction.upper()}"


def _mark_magnitudes(channels: list[Channel], rows: Array) -> None:
    """A phone or a triaxial sensor often logs √(x² + y² + z²) before or after the three."""
    rows = rows[:, [channel.column for channel in channels]]
    rows = rows[np.isfinite(rows).all(1)]
    candidates = []
    for start in range(len(channels) - 3 if len(rows) else 0):
        for end, axes in ((start, start + 1), (start + 3, start)):
            miss = np.abs(rows[:, end] - np.linalg.norm(rows[:, axes : axes + 3], axis=1)).mean()
            if miss < ROUNDING * rows[:, end].std():
                candidates.append((miss, end, start))
    # Under gravity the vertical is nearly the magnitude too, so the closest fit claims its columns.
    claimed: set[int] = set()
    for _, end, start in sorted(candidates):
        if claimed.isdisjoint(four := range(start, start + 4)):
            claimed.update(four)
            channels[end].fault = "is the magnitude of the three beside it"


def _mark_other_quantities(channels: list[Channel], by_count: bool) -> None:
    """Motion is kept: the commonest kind if all are a bridge's sensors, and else acceleration.

    A channel that does not say what it measures counts as an acceleration, and is always kept.
    """
    stated = [headings.quantity_of(c.name, c.unit, c.quantity) for c in channels]
    counts = Counter(quantity or "acceleration" for quantity in stated)
    kept = max(
        counts,
        key=lambda q: (q in headings.MOTIONS, counts[q] * by_count, q == "acceleration", counts[q]),
        default="",
    )
    if by_count and kept == "strain":  # its shapes are not the model's
        kept = "motion"
    for channel, quantity in zip(channels, stated, strict=True):
        if quantity not in ("", kept):
            channel.fault = f"measures {quantity}, not {kept}"


def _mark_other_units(channels: list[Channel]) -> None:
    """Known units are converted later. One that is not stated passes only if all others agree."""
    units = [headings.to_si(channel.unit) or bare(channel.unit) for channel in channels]
    if len(counts := Counter(filter(None, units))) < 2:
        return
    known = sum(isinstance(unit, float) for unit in units)
    usual, most = counts.most_common(1)[0]
    for channel, unit in zip(channels, units, strict=True):
        if not (isinstance(unit, float) if known >= most else unit == usual):
            written = channel.unit or "none is stated"
            channel.fault = f"has a unit that cannot be converted to the others' ({written})"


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
