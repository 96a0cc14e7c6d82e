"""What a bridge is: a beam, its zones, its sensors and their noise. SI units throughout."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from torch import Tensor

    from copula_vae.solvers.decoder import Decoder


class Modes(NamedTuple):
    frequencies: Tensor  # (..., modes), Hz
    shapes: Tensor  # (..., modes, sensors)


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
class Sensor:
    x: float
    type: str = "displacement"  # or rotation
    name: str | None = None

    @property
    def label(self) -> str:
        """The heading of this sensor's column in a measurement file."""
        return self.name or f"{'rot_x' if self.type == 'rotation' else 'x'}={self.x:.10g}"


@dataclass(frozen=True)
class NoiseLevels:
    """One standard deviation per mode."""

    frequency: tuple[float, ...]  # share of the frequency
    shape: tuple[float, ...]  # share of the largest reading among sensors of one type


@dataclass(frozen=True)
class PriorSettings:
    type: str = "sparse"  # or uniform
    lower: float = 0.5
    p_damaged: float = 0.2  # sparse only


@dataclass(frozen=True)
class Bridge:
    """A beam whose zones each have one stiffness factor: 1 when healthy, less when damaged.

    `from_file` and `from_dict` check what they are given; the constructor does not.
    """

    name: str
    length: float
    sections: tuple[Section, ...]
    supports: tuple[Support, ...]
    zone_edges: tuple[float, ...]  # increasing; beam outside them keeps a factor of 1
    sensors: tuple[Sensor, ...]
    n_modes: int
    noise: NoiseLevels
    prior: PriorSettings = PriorSettings()
    masses: tuple[PointMass, ...] = ()
    rotary_inertia: bool = True
    elements: int | None = None  # None: fine enough for `n_modes`

    @staticmethod
    def from_file(path: str | PathLike[str]) -> Bridge:
        """Read a bridge file."""
        from copula_vae.bridge_file.parse import read_bridge

        return read_bridge(path)

    @staticmethod
    def from_dict(description: dict[str, Any]) -> Bridge:
        """Build a bridge from the keys of a bridge file."""
        from copula_vae.bridge_file.parse import parse_bridge

        return parse_bridge(description)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a bridge file, as builtins, from which `from_dict` rebuilds this bridge."""
        from copula_vae.bridge_file.parse import describe_bridge

        return describe_bridge(self)

    @property
    def n_zones(self) -> int:
        return len(self.zone_edges) - 1

    @cached_property
    def sensor_groups(self) -> tuple[tuple[int, ...], ...]:
        """Sensor indices by type, displacements first. Each group has its own scale and noise."""
        groups = (
            tuple(i for i, sensor in enumerate(self.sensors) if sensor.type == kind)
            for kind in ("displacement", "rotation")
        )
        return tuple(group for group in groups if group)

    def modes(self, z: Tensor, solver: str = "auto") -> Modes:
        """Frequencies (..., modes) in Hz and shapes (..., modes, sensors) for z (..., zones).

        Differentiable, and on the device of `z`. Shapes are mass-normalised, with the largest
        displacement reading positive. `solver="eigh"` forces `torch.linalg.eigh`.
        """
        import torch

        from copula_vae.errors import InputError
        from copula_vae.solvers.decoder import Decoder

        if not isinstance(z, torch.Tensor) or not z.is_floating_point():
            z = torch.as_tensor(z, dtype=torch.float64)
        if z.shape[-1:] != (self.n_zones,):
            raise InputError(
                f"z has shape {tuple(z.shape)}, but its last axis must hold one factor for "
                f"each of the bridge's {self.n_zones} zones."
            )
        if not z.is_meta and not ((z > 0) & z.isfinite()).all():
            raise InputError("Stiffness factors must be positive and finite; 1 is healthy.")
        key = (solver, str(z.device))
        if key not in self._decoders:
            self._decoders[key] = Decoder(self, solver).to(z.device)
        return self._decoders[key](z)

    def healthy_modes(self) -> Modes:
        """The modes with every factor at 1, in float64."""
        return self.modes([1.0] * self.n_zones)  # type: ignore[arg-type]

    @cached_property
    def _decoders(self) -> dict[tuple[str, str], Decoder]:
        return {}
