"""A bridge: a structure with its sensors, their noise, and what is unknown of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import torch
from torch import Tensor

from copula_vae.errors import InputError
from copula_vae.physics.solvers.decoder import Decoder, Decoders, is_large
from copula_vae.physics.solvers.domain import SPARE_MODES, ParameterDomain
from copula_vae.physics.solvers.reduction import Reduction
from copula_vae.physics.solvers.solver import Modes, Task, has_values
from copula_vae.physics.structures.sensors import SENSOR_TYPES, NoiseLevels, Sensor
from copula_vae.physics.structures.structure import Part, Structure
from copula_vae.physics.structures.system import System
from copula_vae.physics.unknowns.defaults import PriorSettings, default_unknowns
from copula_vae.physics.unknowns.factors import unchanged_state
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.unknown import Unknown

FEW_STATES = 8  # `modes` solves fewer than this exactly, since they would not repay a basis


@dataclass(frozen=True)
class Bridge:
    """A structure, the sensors on it, and the unknowns that a diagnosis infers.

    A *state* has one value for each of `unknowns`. The zones' stiffness factors come first: 1
    when healthy, less when damaged. Build one with `from_file`, `from_dict` or `from_structure`.
    """

    name: str
    structure: Structure
    sensors: tuple[Sensor, ...]
    n_modes: int
    noise: NoiseLevels
    prior: PriorSettings
    unknowns: tuple[Unknown, ...]
    # `replace` hands this on, so that a bridge's variants share its reduced basis.
    domain: ParameterDomain | None = field(default=None, compare=False, repr=False)
    # The owner's words for reports, which are no part of a model's or an answer's identity.
    asset_number: str = field(default="", compare=False, repr=False)
    urgency: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    is_tracked: ClassVar[bool] = False  # see observation/tracking.py

    def __post_init__(self) -> None:
        if self.domain is None:
            domain = ParameterDomain(self.unknowns, self.n_modes, self.noise)
            object.__setattr__(self, "domain", domain)

    @staticmethod
    def from_file(
        path: str | PathLike[str], *, version: int | None = None, needs_sensors: bool = True
    ) -> Bridge:
        """Read a bridge file.

        Args:
            path: The YAML file.
            version: The format version whose defaults fill in what the file leaves out. By
                default, the newest.
            needs_sensors: False for a file whose sensors are yet to be placed.
        """
        return _reader().from_file(Path(path), version, needs_sensors)

    @staticmethod
    def from_dict(description: dict[str, Any], *, version: int | None = None) -> Bridge:
        """Build a bridge from the keys of a bridge file.

        Args:
            description: The keys and their values.
            version: The format version whose defaults fill in what they leave out. By default
                the newest.
        """
        return _reader().from_dict(description, version)

    @staticmethod
    def from_structure(
        structure: Structure,
        sensors: Sequence[Sensor],
        modes: int,
        noise: Mapping[str, Any],
        unknowns: Sequence[Unknown] = (),
        **keys: Any,
    ) -> Bridge:
        """Build a bridge on a structure of your own.

        Args:
            structure: What has the modes.
            sensors: Where they are measured.
            modes: How many, from the lowest.
            noise: The bridge file's `noise`.
            unknowns: Any beside those that the structure's parts get by default.
            **keys: The bridge file's `name`, `prior`, `changes` and `model_error`.
        """
        bridge: Bridge = _reader().from_structure(structure, tuple(sensors), modes, noise, keys)
        return bridge.with_unknowns(*unknowns)

    def with_unknowns(self, *unknowns: Unknown) -> Bridge:
        """This bridge, with these `unknowns` of your own beside those that it has."""
        labels = [sensor.label for sensor in self.sensors]
        for unknown in unknowns:
            if strangers := [label for label in unknown.sensors if label not in labels]:
                raise InputError(
                    f"The unknown {unknown.name!r} acts on the sensor {strangers[0]!r}, which the "
                    f"bridge does not have. Its sensors are: {', '.join(labels)}."
                )
        ordered = sorted([*self.unknowns, *unknowns], key=lambda unknown: unknown.kind != "zone")
        if not ordered or ordered[0].kind != "zone":
            raise InputError("The structure has no zone. Give it a part of the kind `zone`.")
        return replace(self, unknowns=tuple(ordered), domain=None)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a bridge file, as builtins, from which `from_dict` rebuilds this bridge."""
        keys: dict[str, Any] = _reader().describe(self)
        # A diagnosis's bridge has other priors, or is as built, but is still that of its file.
        own, implied = (
            [(unknown.name, unknown.parts, unknown.effect) for unknown in unknowns]
            for unknowns in (self.unknowns, self.default_unknowns)
        )
        if own != implied:
            raise InputError(
                f"{self.name} has unknowns that a bridge file cannot describe, so it cannot be "
                "saved as one. Its model can, with `model.save`."
            )
        return keys

    @property
    def default_unknowns(self) -> tuple[Unknown, ...]:
        """Those that its bridge file gives it."""
        return default_unknowns(self.structure, self.sensors, self.prior)

    @property
    def length(self) -> float | None:
        """In m, or None for a structure with no geometry."""
        return self.structure.extent

    @cached_property
    def zones(self) -> tuple[Part, ...]:
        """Each zone's name and place."""
        parts = {part.name: part for part in self.structure.zones}
        names = (unknown.name for unknown in self.unknowns if unknown.kind == "zone")
        return tuple(parts.get(name, Part("zone", name)) for name in names)

    @property
    def n_zones(self) -> int:
        return len(self.zones)

    @property
    def zone_edges(self) -> tuple[float, ...]:
        """Where zones start and end along the structure, in m. Zones with no place have none."""
        edges = {edge for zone in self.zones for edge in (zone.start, zone.end)}
        return tuple(sorted(edge for edge in edges if edge is not None))

    @cached_property
    def joint_prior(self) -> JointPrior:
        return JointPrior([unknown.prior for unknown in self.unknowns])

    @property
    def unchanged_state(self) -> Tensor:
        """The healthy bridge's state, (unknowns,)."""
        return unchanged_state(self.unknowns)

    @cached_property
    def symmetries(self) -> tuple[tuple[int, ...], ...]:
        """Orders of the unknowns, each its own inverse, that frequencies may not tell apart."""
        keys = [
            (unknown.kind, frozenset(unknown.parts + unknown.sensors)) for unknown in self.unknowns
        ]
        # Unknowns that are alike in both have no one image, and stay where they are.
        column = {key: i for i, key in enumerate(keys) if keys.count(key) == 1}

        def image(i: int, swap: dict[str, str]) -> int:
            kind, parts = keys[i]
            mirrored = kind, frozenset(swap.get(part, part) for part in parts)
            return column.get(mirrored, i) if keys[i] in column else i

        swaps = self.structure.symmetries
        return tuple(tuple(image(i, swap) for i in range(len(keys))) for swap in swaps)

    @cached_property
    def sensor_groups(self) -> tuple[tuple[int, ...], ...]:
        """Sensor indices by type, displacements first. Each group has its own scale and noise."""
        groups = (
            tuple(i for i, sensor in enumerate(self.sensors) if sensor.type == kind)
            for kind in SENSOR_TYPES
        )
        return tuple(group for group in groups if group)

    @cached_property
    def system(self) -> System:
        first = self.domain.n_modes if self.domain else self.n_modes
        if first < self.n_modes <= first + SPARE_MODES:
            # A large structure keeps its mesh for spare modes, and so its reduced basis.
            system = self.structure.assemble(self.sensors, first)
            if is_large(system) and system.n_modes >= self.n_modes:
                return system
        return self.structure.assemble(self.sensors, self.n_modes)

    def modes(self, z: Tensor | Sequence[float], solver: str = "auto") -> Modes:
        """The modes with these factors on the zones, and all else unchanged.

        A large structure is solved on a reduced basis, unless there are fewer than 8 states.
        `solver_note` gives its error.

        Args:
            z: Factors (..., zones). The result is differentiable, and has their device and dtype.
            solver: `auto`, or `eigh` to force `torch.linalg.eigh`.

        Returns:
            Frequencies (..., modes) in Hz, and mass-normalised shapes (..., modes, sensors)
            with the largest displacement reading positive.
        """
        if not isinstance(z, Tensor) or not z.is_floating_point():
            z = torch.as_tensor(z, dtype=torch.float64)
        if z.shape[-1:] != (self.n_zones,):
            raise InputError(
                f"z has shape {tuple(z.shape)}, but its last axis must hold one factor for "
                f"each of the bridge's {self.n_zones} zones."
            )
        if not z.is_meta and not ((z > 0) & z.isfinite()).all():
            raise InputError("Stiffness factors must be positive and finite; 1 is healthy.")
        others = self.unknowns[self.n_zones :]
        if others and all(unknown.built is None for unknown in others):
            return self._zones_alone.modes(z, solver)
        rest = unchanged_state(others).to(z).expand(*z.shape[:-1], -1)
        is_few = z.numel() < FEW_STATES * self.n_zones and has_values(z)
        return self.modes_at(torch.cat([z, rest], -1), solver, exact=is_few)

    def modes_at(self, states: Tensor, solver: str = "auto", *, exact: bool = False) -> Modes:
        """Like `modes`, with a value for every unknown.

        Args:
            states: The values, (..., unknowns).
            solver: As in `modes`.
            exact: Solve a large structure whole, which takes milliseconds a state or more, and
                builds no reduced basis.
        """
        return self._decoders.solve(states, solver, exact)

    def healthy_modes(self) -> Modes:
        """The modes with nothing changed, in float64."""
        return Modes(*(part.clone() for part in self._healthy))

    def decoder(self, solver: str = "auto") -> Decoder:
        """A module of one's own that does what `modes_at` does."""
        return self._decoders.build(solver)

    @property
    def reduction(self) -> Reduction | None:
        """The small system that is solved in place of a large one, and its measured error."""
        return self._decoders.reduction

    @property
    def solver_note(self) -> str:
        """The reduced solver's measured error in words, or nothing where solves are exact."""
        return self.reduction.note if self.reduction else ""

    def with_spare_modes(self, count: int) -> Bridge:
        """This bridge with up to `count` more modes, which have the noise of its last."""
        more = min(count, self.system.n_modes - self.n_modes)
        if not more:
            return self
        if more not in self._wider:
            self._wider[more] = self._widened(more)
        return self._wider[more]

    def _widened(self, more: int) -> Bridge:
        frequency, shape = self.noise.frequency, self.noise.shape
        noise = replace(
            self.noise, frequency=frequency + frequency[-1:] * more, shape=shape + shape[-1:] * more
        )
        return replace(self, n_modes=self.n_modes + more, noise=noise)

    @cached_property
    def peaks(self) -> Tensor:
        """Each healthy mode's largest value anywhere on the structure, (modes, sensor groups)."""
        peaks = torch.zeros(self.n_modes, len(self.sensor_groups), dtype=torch.float64)
        for g, group in enumerate(self.sensor_groups):
            own = tuple(self.sensors[s] for s in group)
            everywhere = replace(self, sensors=own + self.structure.probes(own[0].type))
            peaks[:, g] = everywhere.healthy_modes().shapes.abs().amax(-1)
        return peaks

    @cached_property
    def _zones_alone(self) -> Bridge:
        """Solved whole, it holds its rigid supports exactly, and is faster."""
        return replace(self, unknowns=self.unknowns[: self.n_zones])

    @cached_property
    def _wider(self) -> dict[int, Bridge]:
        return {}

    @cached_property
    def _healthy(self) -> Modes:
        return self.modes([1.0] * self.n_zones)

    @cached_property
    def _decoders(self) -> Decoders:
        labels = tuple(sensor.label for sensor in self.sensors)
        task = Task(self.system, self.n_modes, sum(self.sensor_groups[:1], ()), labels)
        return Decoders(task, self.unknowns, self.noise, self.sensor_groups, self.domain)


def _reader() -> ModuleType:
    """The bridge file's reader, which builds on this module and so is imported late."""
    from copula_vae.formats.bridge_file import parse

    return parse
