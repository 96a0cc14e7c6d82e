"""A user's own unknowns and structure as data, so that a model opens without their code."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import torch

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import NoiseLevels, Sensor
from copula_vae.physics.structures.structure import Part, Structure
from copula_vae.physics.structures.system import System, Terms
from copula_vae.physics.unknowns import effects, priors
from copula_vae.physics.unknowns.defaults import PriorSettings
from copula_vae.physics.unknowns.unknown import Unknown
from copula_vae.physics.unknowns.wording import Wording

TABLE_POINTS = 2049  # of an effect; a smooth law is then followed to about a millionth


@dataclass(frozen=True)
class Assembled(Structure):
    """A structure of which only its system is known, with rows for these `sensors`."""

    listed: tuple[Part, ...]
    system: System
    sensors: tuple[Sensor, ...]
    length: float | None

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.listed

    @property
    def extent(self) -> float | None:
        return self.length

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        rows = [self.sensors.index(sensor) for sensor in sensors]
        return replace(self.system, readout=self.system.readout[rows])

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        return tuple(sensor for sensor in self.sensors if sensor.type == sensor_type)


_RECORDS = {
    record.__name__: record
    for record in (
        *(Unknown, Wording, priors.UniformPrior, priors.NormalPrior, priors.SparsePrior),
        *(effects.Effect, effects.Stiffness, effects.Yielding, effects.Fixity, effects.Tabulated),
        *(effects.Added, effects.Following),
        *(Assembled, Part, System, Terms, Sensor, NoiseLevels, PriorSettings),
    )
}


def describe_extended(bridge: Bridge) -> dict[str, Any]:
    """The entries of a model file for a bridge that no bridge file describes whole."""
    unknowns = _encode(tuple(map(_with_plain_effect, bridge.unknowns)))
    try:
        plain = replace(bridge, unknowns=bridge.default_unknowns)
        return {"bridge": plain.to_dict(), "unknowns": unknowns}
    except InputError:  # the structure is the user's own too
        parts = bridge.name, _assembled(bridge), bridge.sensors, bridge.n_modes
        return {"assembled": _encode((*parts, bridge.noise, bridge.prior)), "unknowns": unknowns}


def rebuild_extended(content: dict[str, Any]) -> Bridge:
    unknowns = _decode(content["unknowns"])
    if "assembled" in content:
        return Bridge(*(*_decode(content["assembled"]), unknowns))
    return replace(Bridge.from_dict(content["bridge"]), unknowns=unknowns, domain=None)


def _assembled(bridge: Bridge) -> Assembled:
    types = dict.fromkeys(sensor.type for sensor in bridge.sensors)
    sensors = sum(map(bridge.structure.probes, types), bridge.sensors)
    system = bridge.structure.assemble(sensors, bridge.n_modes)
    readout = system.readout.toarray() if hasattr(system.readout, "toarray") else system.readout
    system = replace(system, readout=readout)
    return Assembled(bridge.structure.parts, system, sensors, bridge.length)


def _with_plain_effect(unknown: Unknown) -> Unknown:
    """With an effect of the user's own as a table, over every value that it can be given."""
    effect = unknown.effect
    if type(effect) in _RECORDS.values():
        return unknown
    ends = torch.tensor(unknown.reach, dtype=torch.float64)
    values = torch.linspace(ends[0], ends[1], TABLE_POINTS, dtype=torch.float64)
    values = torch.cat([values, values.new_tensor([effect.unchanged])]).unique()
    table = effects.Tabulated(
        values=tuple(values.tolist()),
        factors=tuple(effect.factor(values).tolist()),
        unchanged=effect.unchanged,
        reciprocal=effect.reciprocal,
    )
    return replace(unknown, effect=table)


def _encode(value: Any) -> Any:
    """Tensors and builtins. A record is a dictionary that names its type."""
    if type(value) in _RECORDS.values():
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        entries = {name: _encode(getattr(value, name)) for name in names}
        return {"record": type(value).__name__, "fields": entries}
    if isinstance(value, dict):
        return {"record": "dict", "fields": {key: _encode(item) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return tuple(map(_encode, value))
    if isinstance(value, np.ndarray):
        return torch.tensor(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"A {type(value).__name__} cannot be saved in a model. Build each prior from "
        "UniformPrior, NormalPrior and SparsePrior, or keep the model in memory."
    )


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        build = dict if value["record"] == "dict" else _RECORDS[value["record"]]
        return build(**{name: _decode(item) for name, item in value["fields"].items()})
    if isinstance(value, tuple):
        return tuple(map(_decode, value))
    return value.numpy() if isinstance(value, torch.Tensor) else value
