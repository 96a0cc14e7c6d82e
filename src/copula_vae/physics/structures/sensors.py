"""Sensors, and the noise that they are stated to have."""

from dataclasses import dataclass

SENSOR_TYPES = ("displacement", "rotation")
VERTICAL, LATERAL = "vertical", "lateral"


@dataclass(frozen=True)
class Sensor:
    """One channel of a mode shape.

    Args:
        x: Its place along the structure in m, or None where a structure has no geometry.
        type: `displacement` or `rotation`. Each type has its own scale and noise.
        name: The heading of its column in a measurement file.
        y: Its place across a deck, or its offset from a spine's axis, in m.
        dof: The degree of freedom that it reads, counting from 1.
        direction: `vertical`, or on a spine `lateral`: towards greater y.

    >>> Sensor(2.5).label, Sensor(5, y=2.6).label, Sensor(name="L1", dof=2).label
    ('x=2.5', 'x=5 y=2.6', 'L1')
    """

    x: float | None = None
    type: str = "displacement"
    name: str | None = None
    y: float | None = None
    dof: int | None = None
    direction: str = VERTICAL

    @property
    def label(self) -> str:
        """The heading of this sensor's column in a measurement file."""
        if self.name:
            return self.name
        if self.x is None:
            return f"dof={self.dof}"
        prefix = "rot_" if self.type == "rotation" else "lat_" * (self.direction == LATERAL)
        along = f"{prefix}x={self.x:.10g}"
        return along if self.y is None else f"{along} y={self.y:.10g}"


@dataclass(frozen=True)
class NoiseLevels:
    """One standard deviation for each mode."""

    frequency: tuple[float, ...]  # share of the frequency
    shape: tuple[float, ...]  # share of the largest reading among sensors of one type
    # That reading counts as at least this share of the mode's peak on the structure, so that
    # sensors near a node are not taken as perfect.
    floor: float = 0.0
