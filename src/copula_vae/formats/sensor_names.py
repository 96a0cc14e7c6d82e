"""Which of the bridge's sensors a heading means."""

import re
from typing import NamedTuple

from copula_vae.bridge import Bridge
from copula_vae.formats.options import METRES
from copula_vae.text import fold, listing, nearest, parse_number

_UNIT = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]")
_POSITION = re.compile(rf"(rot[ _]?)?x ?= ?(.*?)[ _]?({'|'.join(METRES)})?")
_TYPICAL_NAME = re.compile(
    r"(rot_?)?(a|acc|accel|ch|channel|dof|n|node|p|phi|s|sensor|shape|x|z|)[ _-]?\d+([.,]\d+)? ?m?"
)


class UnknownSensor(Exception):
    """A heading that means a sensor, but none of this bridge's."""


class Match(NamedTuple):
    sensor: int
    unit: str  # of the readings, or ""


class SensorNames:
    def __init__(self, bridge: Bridge) -> None:
        self.bridge = bridge
        self._names = {fold(s.name): i for i, s in enumerate(bridge.sensors) if s.name}
        self._stems = {_stem(name) for name in self._names if re.search(r"\d", name)}

    def by_name(self, heading: str) -> int | None:
        return self._names.get(fold(heading))

    def resembles_a_name(self, heading: str) -> bool:
        """Whether it is a sensor's name but for its unit or its digits."""
        return _stem(_split_unit(heading)[0]) in self._stems

    def find(self, heading: str) -> Match | None:
        """The sensor meant, or None if the heading is not a sensor's at all."""
        name, unit = _split_unit(heading)
        if name in self._names:
            return Match(self._names[name], unit)
        if position := _POSITION.fullmatch(name):
            kind = "rotation" if position[1] else "displacement"
            index = self._at(position[2], METRES[position[3] or "m"], kind)
            # In "x=2000 (mm)" the unit may be the position's, not the reading's.
            if index is None and unit in METRES and not position[3]:
                index = self._at(position[2], METRES[unit], kind)
            if index is not None:
                return Match(index, unit)
        guess = nearest(name, self._names, cutoff=0.8)
        if position or guess or self.resembles_a_name(name) or _TYPICAL_NAME.fullmatch(name):
            raise UnknownSensor(self.explain_unknown(guess))
        return None

    def explain_unknown(self, guess: str | None = None) -> str:
        sensors = self.bridge.sensors
        hint = f" Did you mean {sensors[self._names[guess]].name}?" if guess else ""
        return (
            f"unknown sensor.{hint} The bridge's sensors are: "
            f"{listing((sensor.label for sensor in sensors), 12) or 'none'}. "
            "Rename or remove this one, or add it to the bridge file and fit again."
        )

    def _at(self, written: str, metres: float, kind: str) -> int | None:
        """The sensor whose position is the written one, to the digits written."""
        x = parse_number(written.replace(",", "."))
        if x is None:
            return None
        decimals = len(re.split("[.,]", written + ".")[1])
        rounding = 0.5 * 10.0**-decimals * metres if decimals else 0.0
        length = self.bridge.length
        tolerance = min(max(rounding * 1.001, 1e-5 * length), 1e-3 * length)
        distances = {
            index: abs(sensor.x - x * metres)
            for index, sensor in enumerate(self.bridge.sensors)
            if sensor.type == kind
        }
        least = min(distances.values(), default=length)
        near = [index for index, distance in distances.items() if distance == least <= tolerance]
        if len(near) > 1:
            labels = listing(self.bridge.sensors[index].label for index in near)
            raise UnknownSensor(f"several sensors are here ({labels}). Use the sensor's name.")
        return near[0] if near else None

    def example_header(self) -> str:
        labels = [sensor.label for sensor in self.bridge.sensors]
        shown = labels if len(labels) <= 4 else [*labels[:3], "..."]
        return ",".join(["measurement", "mode", "frequency_hz", *shown])


def _split_unit(heading: str) -> tuple[str, str]:
    name = fold(heading)
    match = _UNIT.fullmatch(name)
    return (match[1], match[2].strip()) if match else (name, "")


def _stem(name: str) -> str:
    return re.sub(r"[ _-]*\d+", "#", name)
