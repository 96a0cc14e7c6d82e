"""What a girder is made of and stands on. SI units throughout."""

from dataclasses import dataclass

import numpy as np

from copula_vae.arrays import Array, Indices

POISSON = 0.2  # concrete's


@dataclass(frozen=True)
class Section:
    to: float  # m; the section starts where the one before it ends
    E: float  # Pa
    I: float  # m⁴
    A: float  # m²
    density: float  # kg/m³
    J: float | None = None  # m⁴, the torsion constant; a deck needs it
    shear_area: float | None = None  # m²; None: shear does not deform it
    poisson: float = POISSON

    @property
    def shear_modulus(self) -> float:
        return self.E / (2 * (1 + self.poisson))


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
    y: float | None = None  # its place across a deck; None: each girder carries one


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

    def sections_at(self, x: Array) -> list[Section]:
        ends = [section.to for section in self.sections[:-1]]
        return [self.sections[index] for index in np.searchsorted(ends, x)]

    def zone_at(self, x: Array) -> Indices:
        """The index of the zone that holds each x, or the count of zones where none does."""
        return (np.searchsorted(self.zone_edges, x) - 1) % len(self.zone_edges)

    def span_at(self, x: Array) -> Indices:
        return np.searchsorted(self.span_edges[1:-1], x)
