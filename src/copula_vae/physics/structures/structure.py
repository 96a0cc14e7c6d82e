"""What every kind of structure gives: its parts, its matrices and its sensors' rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from copula_vae.errors import InputError
from copula_vae.physics.structures.sensors import VERTICAL, Sensor
from copula_vae.physics.structures.strains import Strains
from copula_vae.physics.structures.system import System

# A rigid support's spring, in EI/L³ of the spans beside it: its stiffness at a factor of 0.5.
RIGID_SUPPORT = 300.0
# A bearing's spring, in EI/L: the span's own stiffness at that end, which gives a fixity of 0.5.
BEARING = 3.0
OUTSIDE = "outside the zones"  # the part that holds the rest of the stiffness


@dataclass(frozen=True)
class Part:
    """A piece of K or M that may change.

    Args:
        kind: What it is, which decides its default unknown. In K: a `zone`; `material` outside
            the zones; a support's `spring`; the spring that stands for a `rigid`
            support; or the spring of a `bearing` that seizes. In M: a `mass`, or a `load` of one
            tonne that is absent until it is added. Girders have more kinds of their own.
        name: Its key in the structure's `System`.
        start: Where it starts along the structure, in m, if it has a place.
        end: Where it ends, which is its start for a point.
        y: Where it lies across a deck, in m, if it is on one girder.
        tonnes: For a load, the mass of the spans that carry it.
        directions: Those in which a `spring` acts: `vertical`, along `x`, `y` or `z`, or about
            them, as `rx`, `ry` or `rz`.
        within: The names of the parts whose unknowns scale this one too.
        follows: The name of the part of whose loss this one may have a share.
        rests_on: For a zone, the names of the supports or pads under its ends.
    """

    kind: str
    name: str
    start: float | None = None
    end: float | None = None
    y: float | None = None
    tonnes: float = 0.0
    directions: tuple[str, ...] = (VERTICAL,)
    within: tuple[str, ...] = ()
    follows: str = ""
    rests_on: tuple[str, ...] = ()

    @property
    def middle(self) -> float | None:
        return None if self.start is None or self.end is None else (self.start + self.end) / 2


class Structure(ABC):
    """Anything with modes. A subclass is a frozen dataclass that gives `parts` and `assemble`."""

    @property
    @abstractmethod
    def parts(self) -> tuple[Part, ...]:
        """What may change. Zones are numbered in this order."""

    @abstractmethod
    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        """K and M in those parts, fine enough for `n_modes`, and a row for each of `sensors`."""

    @property
    def zones(self) -> tuple[Part, ...]:
        return tuple(part for part in self.parts if part.kind == "zone")

    @property
    def extent(self) -> float | None:
        """Its length in m, if it has one."""
        return None

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        """Swaps of parts, by name, that frequencies may not notice. Samplers try them."""
        return ()

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        """Sensors of this type all over it, close enough together to find a mode's peak."""
        return ()

    def strains(self, n_modes: int) -> dict[str, Strains]:
        """For girders: each zone's and each pier's elements, on the mesh of `assemble`."""
        return {}

    @property
    def restraints(self) -> dict[str, float]:
        """For each `bearing` under a girder, the stiffness in turning that is drawn, in N·m/rad."""
        return {}

    @property
    def cables(self) -> dict[str, Any]:
        """The geometric stiffness (dofs, dofs) of each member in tension, by its name."""
        return {}

    def summary(self, n_modes: int) -> str:
        """A few words on its size, for `copula-vae check`."""
        return f"{len(self.zones)} zones"

    def describe(self) -> dict[str, Any]:
        """Its keys in a bridge file, as builtins."""
        raise InputError(
            f"A {type(self).__name__} has no form in a bridge file, so it cannot be saved as one. "
            "Its model can, with `model.save`."
        )


def stated(record: Any) -> Any:
    """A dataclass as builtins, without the fields that are None or at their defaults."""
    if isinstance(record, tuple):
        return [stated(item) for item in record]
    if not is_dataclass(record):
        return record
    values = ((field, getattr(record, field.name)) for field in fields(record))
    return {f.name: stated(value) for f, value in values if value not in (None, f.default)}
