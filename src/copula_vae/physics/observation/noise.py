"""Measurement noise, as the simulator adds it. `likelihood.py` holds the matching density."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.solvers.solver import Modes


class Observation(NamedTuple):
    """Measured modes in the model's order, in float64, with the noise that they carry.

    NaN marks a missing value. Each mode's shape has its own scale and sign in each sensor group.
    """

    frequencies: Tensor  # (..., modes), Hz
    shapes: Tensor  # (..., modes, sensors)
    frequency_noise: Tensor  # (..., modes), share of the frequency
    shape_noise: Tensor  # (..., modes), share of the group's largest reading

    @staticmethod
    def of(modes: Modes, bridge: Bridge) -> Observation:
        """These modes, taken to carry the noise that the bridge states."""
        frequencies, shapes = (part.double() for part in modes)
        return Observation(
            frequencies,
            shapes,
            frequencies.new_tensor(bridge.noise.frequency).expand_as(frequencies),
            frequencies.new_tensor(bridge.noise.shape).expand_as(frequencies),
        )

    def padded(self, n_modes: int) -> Observation:
        """With further modes that were not measured, up to `n_modes`."""
        more = n_modes - self.frequencies.shape[-1]
        return Observation(
            nn.functional.pad(self.frequencies, (0, more), value=torch.nan),
            nn.functional.pad(self.shapes, (0, 0, 0, more), value=torch.nan),
            *(nn.functional.pad(noise, (0, more), value=1.0) for noise in self[2:]),
        )

    def select(self, index: Any) -> Observation:
        return Observation(*(part[index] for part in self))

    def to(self, device: torch.device | str) -> Observation:
        return Observation(*(part.to(device) for part in self))


class SensorGroups(nn.Module):
    """Reductions over each type of sensor, since displacements and rotations share no unit."""

    member: Tensor  # (sensors, groups), 0 or 1

    def __init__(self, bridge: Bridge) -> None:
        super().__init__()
        member = torch.zeros(len(bridge.sensors), len(bridge.sensor_groups), dtype=torch.float64)
        for g, group in enumerate(bridge.sensor_groups):
            member[list(group), g] = 1
        self.indices = [list(group) for group in bridge.sensor_groups]
        self.register_buffer("member", member, persistent=False)

    @property
    def together(self) -> Tensor:
        """(sensors, sensors): 1 for two of one group, else 0."""
        return self.member @ self.member.T

    def sum(self, values: Tensor) -> Tensor:
        """(..., sensors) -> (..., groups)"""
        return values.double() @ self.member

    def spread(self, values: Tensor) -> Tensor:
        """(..., groups) -> (..., sensors)"""
        return values.double() @ self.member.T.contiguous()

    def total(self, values: Tensor) -> Tensor:
        """(..., sensors) -> the sum over each sensor's group, (..., sensors)"""
        return self.spread(self.sum(values))

    def peak(self, shapes: Tensor) -> Tensor:
        """(..., sensors) -> the largest magnitude in each sensor's group, (..., sensors)"""
        size = shapes.abs()
        peaks = sum(((size * one).amax(-1, keepdim=True) * one for one in self.member.T), 0 * size)
        return peaks.clamp(min=1e-100)

    def mac(self, measured: Tensor, model: Tensor, missing: float = torch.nan) -> Tensor:
        """The MAC in each group (..., groups), or `missing` where `measured` has no direction."""
        macs = [mac(measured[..., group], model[..., group]) for group in self.indices]
        each = torch.stack(macs, -1) if macs else (measured + model)[..., :0]
        return each.masked_fill(self.sum(self.unit(measured)[1]) == 0, missing)

    def unit(self, shapes: Tensor) -> tuple[Tensor, Tensor]:
        """Shapes at unit length in each group, with 0 for gaps, and where they were seen.

        A lone reading, or a group of zeros, has no direction and counts as missing.
        """
        present, seen = shapes.nan_to_num(0.0), ~shapes.isnan()
        squares = self.sum(present**2)
        scale = self.spread(torch.where((self.sum(seen) > 1) & (squares > 0), squares.rsqrt(), 0.0))
        return present * scale, seen & (scale > 0)

    def overlay(self, shapes: Tensor, target: Tensor) -> Tensor:
        """Shapes with the length and sign of `target` on the sensors seen, and NaN elsewhere."""
        unit, seen = self.unit(shapes)
        length = self.sum(target**2 * seen).sqrt().copysign(self.sum(unit * target))
        return (unit * self.spread(length)).masked_fill_(~seen, torch.nan)


def least_peaks(bridge: Bridge) -> Tensor:
    """What a mass-normalised shape's largest reading counts as at least, (modes, groups)."""
    if bridge.noise.floor:
        return bridge.noise.floor * bridge.peaks
    return torch.zeros(bridge.n_modes, len(bridge.sensor_groups), dtype=torch.float64)


def noise_peaks(bridge: Bridge, shapes: Tensor) -> Tensor:
    """What the noise on mass-normalised `shapes` (..., modes, sensors) is a share of."""
    groups = SensorGroups(bridge)
    return groups.peak(shapes).maximum(groups.spread(least_peaks(bridge)))


class NoiseModel(nn.Module):
    """The paper's noise: f(1 + σ_f ε), and φ + σ_φ max|φ| ε in each sensor group.

    max|φ| is held above the bridge's floor, so shapes must be mass-normalised.
    """

    levels: Tensor  # (2, modes): σ_f and σ_φ
    floor: Tensor  # (modes, sensors)

    def __init__(self, bridge: Bridge) -> None:
        super().__init__()
        self.groups = SensorGroups(bridge)
        levels = torch.tensor([bridge.noise.frequency, bridge.noise.shape], dtype=torch.float64)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("floor", self.groups.spread(least_peaks(bridge)), persistent=False)

    def observe(self, modes: Modes, gaps: bool = False) -> Observation:
        """Measure `modes`. With `gaps`, as in the field: values missing, and a baseline's noise."""
        frequencies, shapes = (part.double() for part in modes)
        excess = torch.ones_like(frequencies)
        if gaps:
            # Half the cases get up to 1.5 times the noise; a baseline of one survey gives √2.
            excess = excess * (0.5 + torch.rand_like(frequencies[..., :1])).clamp(min=1)
        frequency_noise, shape_noise = (level * excess for level in self.levels)
        # The floor keeps the logarithm finite at noise levels that could reach zero.
        frequencies = frequencies * (1 + frequency_noise * _normal(frequencies)).clamp(min=0.01)
        peaks = self.groups.peak(shapes).maximum(self.floor)
        shapes = shapes + shape_noise[..., None] * peaks * _normal(shapes)
        if gaps:
            frequencies, shapes = lose_values(frequencies, shapes)
        return Observation(frequencies, shapes, frequency_noise, shape_noise)


def _normal(like: Tensor) -> Tensor:
    # Float32 draws are several times faster, and fine enough for noise.
    return torch.randn_like(like, dtype=torch.float32)


def lose_values(frequencies: Tensor, shapes: Tensor) -> Modes:
    """Keep 35% of cases whole; the rest lose sensors, modes, single values, or one kind of data."""
    *batch, n_modes, n_sensors = shapes.shape

    def uniform(*size: int) -> Tensor:
        return torch.rand(*batch, *size, device=shapes.device)

    case = uniform(1, 1)
    # Each kind of loss is off half the time, and otherwise takes up to 30% of its kind.
    rates = (0.6 * uniform(1, 3) - 0.3) * (case > 0.35)
    sensor_rate, mode_rate, value_rate = rates.split(1, dim=-1)
    lost = (uniform(n_modes, 1) < mode_rate) | (uniform(n_modes, 1 + n_sensors) < value_rate)
    no_frequency = lost[..., :1] | (case > 0.85)
    no_shape = lost[..., 1:] | (uniform(1, n_sensors) < sensor_rate) | ((case - 0.8).abs() < 0.05)
    return Modes(
        frequencies.masked_fill(no_frequency[..., 0], torch.nan),
        shapes.masked_fill(no_shape, torch.nan),
    )
