"""Cross-sections: by their constants or their shape, and prismatic or tapered. SI units."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.physics.structures.shapes import constants_of

POISSON = 0.2  # concrete's

Size = float | tuple[float, float]  # a pair tapers from the section's start to its end


class Properties(NamedTuple):
    """What a member is like at some places. A constant that a section lacks is 0."""

    E: Array
    G: Array
    density: Array
    A: Array
    I: Array
    I_lateral: Array
    J: Array
    shear_area: Array
    shear_area_lateral: Array
    twist_inertia: Array


@dataclass(frozen=True)
class Section:
    """A length of a member. A constant that is stated overrides that of its `shape`."""

    to: float  # m; the section starts where the one before it ends
    E: Size  # Pa
    I: Size | None  # m⁴
    A: Size | None  # m²
    density: Size  # kg/m³
    J: Size | None = None  # m⁴, the torsion constant
    shear_area: Size | None = None  # m²; None: shear does not deform it
    poisson: float = POISSON
    I_lateral: Size | None = None  # m⁴
    shear_area_lateral: Size | None = None
    twist_inertia: Size | None = None  # kg·m² for each metre; None: density × (I + I_lateral)
    taper: str = "linear"  # or parabolic, and then level at its smaller end
    shape: str | None = None
    width: Size | None = None  # m, like the rest
    depth: Size | None = None
    web: Size | None = None
    flange: Size | None = None
    bottom_width: Size | None = None
    bottom_flange: Size | None = None

    def at(self, share: ArrayLike) -> Properties:
        """At each `share` of the way along it."""
        share = np.asarray(share, dtype=float)
        stated = ((field.name, getattr(self, field.name)) for field in fields(self))
        found = {
            name: self._tapered(size, share)
            for name, size in stated
            if not isinstance(size, str | None)
        }
        found = (constants_of(self.shape, found) if self.shape else {}) | found
        found["G"] = found["E"] / (2 * (1 + self.poisson))
        polar = found["I"] + found.get("I_lateral", 0)
        found.setdefault("twist_inertia", found["density"] * polar)
        return Properties._make(found.get(name, 0 * share) for name in Properties._fields)

    def _tapered(self, size: Any, share: Array) -> Array:
        first, last = np.broadcast_to(size, 2)
        if self.taper == "parabolic":
            share = share**2 if first < last else 1 - (1 - share) ** 2
        return np.asarray(first + (last - first) * share)


def along(sections: Sequence[Section], reach: Array, shares: ArrayLike) -> Properties:
    """At these `shares` of stretches that `reach` (stretches, 2) in m: (stretches, shares).

    Each has the section that is at its middle.
    """
    edges = np.array([0, *(section.to for section in sections)])
    x = reach[:, :1] + np.diff(reach) * np.asarray(shares)
    owners = np.searchsorted(edges[1:-1], reach.mean(1))
    found = np.empty((len(Properties._fields), *x.shape))
    for k in set(owners.tolist()):
        found[:, owners == k] = sections[k].at(np.interp(x[owners == k], edges[k : k + 2], [0, 1]))
    return Properties._make(found)


def properties_at(sections: Sequence[Section], x: ArrayLike) -> Properties:
    """In the shape of `x`. At a step, the section before it counts."""
    points = np.reshape(x, (-1, 1)).repeat(2, 1)
    return Properties._make(each.reshape(np.shape(x)) for each in along(sections, points, [0]))
