"""What a girder is made of and stands on. SI units throughout."""

from dataclasses import dataclass

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.sections import Section
from copula_vae.physics.structures.sensors import LATERAL, VERTICAL

MOTIONS = VERTICAL, "twist", LATERAL


@dataclass(frozen=True)
class Footing:
    """The ground's springs under a pier, in N/m and N·m/rad. It is rigid where it has none."""

    vertical: float | None = None
    rotational: float | None = None  # against rocking along the bridge
    lateral: float | None = None
    twist: float | None = None  # against rocking across it
    kg: float = 0.0


@dataclass(frozen=True)
class Support:
    x: float
    type: str = "pinned"  # pinned, fixed, spring or pier
    vertical: float = 0.0  # N/m
    rotational: float = 0.0  # N·m/rad
    name: str = ""
    # Under a spine: its springs, or None where it is rigid; and its own skew in degrees.
    twist: float | None = None
    lateral: float | None = None
    skew: float | None = None
    # A pier's. Its sections run from the footing up to the girder's axis.
    height: float = 0.0
    section: tuple[Section, ...] = ()
    footing: Footing = Footing()
    top: str = "fixed"  # built into the girder; or pinned, on bearings that slide lengthwise

    @property
    def carries(self) -> bool:
        """Whether it takes vertical load."""
        return self.type != "spring" or self.vertical > 0


@dataclass(frozen=True)
class Joint:
    """A cut through the girders: between simple spans on a support, or elsewhere a half-joint."""

    x: float
    rotational: float = 0.0  # N·m/rad: a link slab
    vertical: float | None = None  # N/m, of a half-joint's bearings; None: rigid
    name: str = ""


@dataclass(frozen=True)
class PointMass:
    x: float
    kg: float
    y: float | None = None  # its place across the bridge; None: each girder carries one


@dataclass(frozen=True)
class Line:
    """Where one girder runs."""

    y: float | None = None  # None for a girder that is alone
    section: tuple[Section, ...] = ()  # its own, if it is unlike the others


@dataclass(frozen=True)
class Girder:
    """A line of sections on supports, cut into zones. A deck repeats it on several `lines`."""

    length: float
    sections: tuple[Section, ...]
    supports: tuple[Support, ...]
    zone_edges: tuple[float, ...]  # increasing; what lies outside them has no zone's factor
    masses: tuple[PointMass, ...] = ()
    rotary_inertia: bool = True
    elements: int | None = None  # None: fine enough for the modes asked for
    joints: tuple[Joint, ...] = ()  # from the left
    motion: tuple[str, ...] = (VERTICAL,)  # a spine has more of the `MOTIONS`
    skew: float = 0.0  # degrees; positive if the support lines are further along at greater y
    zone_names: tuple[str, ...] = ()
    lines: tuple[Line, ...] = (Line(),)

    @property
    def is_spine(self) -> bool:
        return len(self.motion) > 1

    @property
    def line_sections(self) -> list[tuple[Section, ...]]:
        return [line.section or self.sections for line in self.lines]

    @property
    def span_edges(self) -> tuple[float, ...]:
        """The ends, and the piers between them. An overhang belongs to the span beside it."""
        return (0.0, *sorted(support.x for support in self.supports)[1:-1], self.length)

    def is_built_in(self, support: Support) -> bool:
        """Whether it is a pier that turns with the girder. At a joint, each span has bearings."""
        is_joint = any(joint.x == support.x for joint in self.joints)
        return support.type == "pier" and support.top == "fixed" and not is_joint

    def zone_at(self, x: Array) -> Indices:
        """The index of the zone that holds each x, or the count of zones where none does."""
        return (np.searchsorted(self.zone_edges, x) - 1) % len(self.zone_edges)

    def span_at(self, x: Array) -> Indices:
        return np.searchsorted(self.span_edges[1:-1], x)
