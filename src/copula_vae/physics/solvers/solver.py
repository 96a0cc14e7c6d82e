"""What the eigen-solvers share.

Each is a module that takes float64 factors (batch, parts), and gives the lowest `Modes`. They are
mass-normalised, and differentiable once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.system import System

PEAK_TIE = 1e-6  # readings within this share of the peak tie with it
# Eigenvalues within this share are equal. Any basis of their modes is as good as another, so
# turning it carries no gradient.
TIE = 1e-6


class Modes(NamedTuple):
    """Natural frequencies, and mode shapes at the sensors."""

    frequencies: Tensor  # (..., modes), Hz
    shapes: Tensor  # (..., modes, sensors)


@dataclass(frozen=True)
class Task:
    """What a solver is built for."""

    system: System
    n_modes: int
    signed_by: tuple[int, ...]  # the sensors whose largest reading is made positive
    labels: tuple[str, ...] = ()  # of all the sensors


def compact(system: System) -> tuple[Indices, Array]:
    """The free dofs that sensors read, numbered among the free, and the readout on those alone."""
    is_read = system.free & (abs(system.readout).sum(0) > 0)
    weights = system.readout[:, is_read]
    dense = weights if isinstance(weights, np.ndarray) else weights.toarray()
    return np.flatnonzero(is_read[system.free]), dense


def has_values(tensor: Tensor) -> bool:
    """Whether it can be read. Meta tensors, and subclasses such as fake ones, have no memory."""
    return not tensor.is_meta and type(tensor) in (Tensor, nn.Parameter)


def with_rows(modes: Modes, rows: Tensor, others: Modes) -> Modes:
    """`modes`, with `others` in place of those where `rows` (batch,) is true."""
    return Modes(*(part.index_put((rows,), new) for part, new in zip(modes, others, strict=True)))


def signed(shapes: Tensor, sensors: Tensor) -> Tensor:
    """Makes the largest reading among `sensors` positive; of several that tie, the first."""
    if not len(sensors):
        return shapes
    readings = shapes.detach()[..., sensors]
    at_peak = readings.abs() >= (1 - PEAK_TIE) * readings.abs().amax(-1, keepdim=True)
    leader = readings.gather(-1, at_peak.byte().argmax(-1, keepdim=True))
    return torch.where(leader < 0, -shapes, shapes)
