"""What a girder is made of and stands on. SI units throughout."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Section:
    to: float  # m; the section starts where the one before it ends
    E: float  # Pa
    I: float  # m⁴
    A: float  # m²
    density: float  # kg/m³


@dataclass(frozen=True)
class Support:
    x: float
    type: str = "pinned"  # pinned, fixed or spring
    vertical: float = 0.0  # N/m
    rotational: float = 0.0  # N·m/rad


@dataclass(frozen=True)
class PointMass:
    x: float
    kg: float


@dataclass(frozen=True)
class Girder:
    """A line of sections on supports, cut into zones."""

    length: float
    sections: tuple[Section, ...]
    supports: tuple[Support, ...]
    zone_edges: tuple[float, ...]  # increasing; what lies outside them has no zone's factor
    masses: tuple[PointMass, ...] = ()
    rotary_inertia: bool = True
    elements: int | None = None  # None: fine enough for the modes asked for

    @property
    def span_edges(self) -> tuple[float, ...]:
        """The ends, and the piers between them. An overhang belongs to the span beside it."""
        return (0.0, *sorted(support.x for support in self.supports)[1:-1], self.length)
