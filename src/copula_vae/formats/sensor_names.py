"""Which of the bridge's sensors a heading means."""

import re
from typing import NamedTuple

from copula_vae.formats.options import METRES
from copula_vae.formats.units import split_unit
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import LATERAL, VERTICAL
from copula_vae.text import fold, listing, nearest, parse_number

_LENGTH = "|".join(METRES)
_POSITION = re.compile(
    rf"(?:(?P<kind>rot|lat)[ _]?)?x ?= ?(?P<x>.*?)[ _]?(?P<x_unit>{_LENGTH})?"
    rf"(?:[,; _]*y ?= ?(?P<y>.+?)[ _]?(?P<y_unit>{_LENGTH})?)?"
)
_FILLER = re.compile(r"^((mode |modal )?(shape|phi|φ|sensor|channel|displacement|at)[ _:]+)+")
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
        self._names = {
            fold(sensor.label): index
            for index, sensor in enumerate(bridge.sensors)
            if sensor.name or sensor.x is None
        }
        self._stems = {_stem(name) for name in self._names if re.search(r"\d", name)}

    def by_name(self, heading: str) -> int | None:
        return self._names.get(fold(heading))

    def knows(self, cell: str, unit: str = "") -> bool:
        """Whether a cell is a sensor's heading, or its position as a bare number in `unit`."""
        if self.by_name(cell) is not None:
            return True
        try:
            position = _POSITION.fullmatch(fold(cell)) or _POSITION.fullmatch(f"x={fold(cell)}")
            return position is not None and self._at(position, unit or "m") is not None
        except UnknownSensor:
            return True

    def mentioned_in(self, text: str) -> list[str]:
        """The sensors' labels that are among its words."""
        labels = (sensor.label for sensor in self.bridge.sensors)
        word = r"(?<![^\W_]){}(?![^\W_]|\.\d)".format
        return [label for label in labels if re.search(word(re.escape(fold(label))), fold(text))]

    def resembles_a_name(self, heading: str) -> bool:
        """Whether it is a sensor's name but for its unit or its digits."""
        return _stem(split_unit(fold(heading))[0]) in self._stems

    def find(self, heading: str) -> Match | None:
        """The sensor meant, or None if the heading is not a sensor's at all."""
        name, unit = split_unit(fold(heading))
        if name in self._names:
            return Match(self._names[name], unit)
        if (bare := _FILLER.sub("", name)) in self._names:
            return Match(self._names[bare], unit)
        if position := _POSITION.fullmatch(bare):
            index = self._at(position, "m")
            # In "x=2000 (mm)" the unit may be the position's, not the reading's.
            if index is None and unit in METRES:
                index = self._at(position, unit)
            if index is not None:
                return Match(index, unit)
        guess = nearest(name, self._names, cutoff=0.8)
        if position or guess or self.resembles_a_name(name) or _TYPICAL_NAME.fullmatch(name):
            raise UnknownSensor(self.explain_unknown(guess))
        return None

    def explain_unknown(self, guess: str | None = None) -> str:
        sensors = self.bridge.sensors
        hint = f" Did you mean {sensors[self._names[guess]].label}?" if guess else ""
        return (
            f"unknown sensor.{hint} The bridge's sensors are: "
            f"{self.listed()}. "
            "Rename or remove this one, or add it to the bridge file and fit again."
        )

    def listed(self) -> str:
        return listing((sensor.label for sensor in self.bridge.sensors), 12) or "none"

    def _at(self, position: re.Match[str], unit: str) -> int | None:
        """The sensor at a written position. `unit` is for a coordinate that names none."""
        kind = "rotation" if position["kind"] == "rot" else "displacement"
        direction = LATERAL if position["kind"] == "lat" else VERTICAL
        sensors = self.bridge.sensors
        near = [i for i, s in enumerate(sensors) if s.type == kind and s.direction == direction]
        near = [index for index in near if sensors[index].x is not None]
        for axis in "xy" if position["y"] else "x":
            places = {index: getattr(sensors[index], axis) or 0.0 for index in near}
            metres = METRES[position[f"{axis}_unit"] or unit]
            near = self._nearest(position[axis], metres, places)
        if not position["y"]:  # on a spine, x alone means the sensor on its axis
            near = [index for index in near if sensors[index].y is None] or near
        if len(near) > 1:
            labels = listing(sensors[index].label for index in near)
            raise UnknownSensor(f"several sensors are here ({labels}). Use the sensor's name.")
        return near[0] if near else None

    def _nearest(self, written: str, metres: float, places: dict[int, float]) -> list[int]:
        """Those of the `places` that are the written one, to the digits written."""
        if (place := parse_number(written.replace(",", "."))) is None or not places:
            return []
        decimals = len(re.split("[.,]", written + ".")[1])
        rounding = 0.5 * 10.0**-decimals * metres if decimals else 0.0
        length = self.bridge.length or max(map(abs, places.values()))
        tolerance = min(max(rounding * 1.001, 1e-5 * length), 1e-3 * length)
        distances = {index: abs(at - place * metres) for index, at in places.items()}
        least = min(distances.values())
        return [index for index, distance in distances.items() if distance == least <= tolerance]

    def example_header(self) -> str:
        labels = [sensor.label for sensor in self.bridge.sensors]
        shown = labels if len(labels) <= 4 else [*labels[:3], "..."]
        return ",".join(["measurement", "mode", "frequency_hz", *shown])


def _stem(name: str) -> str:
    return re.sub(r"[ _-]*\d+", "#", name)
