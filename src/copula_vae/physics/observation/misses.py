"""The residuals (*misses*) of many states' modes from one measurement, in sds of its noise."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Mask
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import Observation, SensorGroups, noise_peaks
from copula_vae.physics.solvers.solver import Modes


class Compared(NamedTuple):
    misses: Array  # (states, values): measured less modelled, of the values that were measured
    modes: Array  # (states, modes, 1 + sensors): log Hz, and the shapes as they were compared


class Misses:
    """Compares states with the measurements in `observation` (cases, ...).

    A frequency counts by its logarithm, and a shape by its part across the measured one. Unlike
    `Likelihood`, it takes the noise from the measured shape, so that it is the same in every state.
    """

    def __init__(self, bridge: Bridge, observation: Observation, joined: Tensor) -> None:
        self._likelihood, groups = Likelihood(bridge, observation, joined), SensorGroups(bridge)
        self._member = groups.member.numpy().astype(np.float32)
        self._is_turned = joined.any(1).numpy()
        unit, seen = groups.unit(observation.shapes)
        healthy = bridge.healthy_modes().shapes
        length = groups.total(healthy**2 * seen).sqrt()
        peaks = noise_peaks(bridge, torch.where(seen, unit * length, healthy))
        weights = seen * length / (peaks * observation.shape_noise[..., None])
        frequencies = torch.from_numpy(self._likelihood.frequencies)
        is_measured = ~frequencies.isnan()

        def joint(frequency: Tensor, shape: Tensor) -> Any:
            return torch.cat([frequency[..., None], shape], -1).numpy()

        self.is_measured: Mask = joint(is_measured, seen)  # (cases, modes, 1 + sensors)
        self._measured = joint(frequencies.nan_to_num(1.0).log(), unit)
        self._weights = joint(is_measured / observation.frequency_noise, weights)
        self.frequency_noise: Array = observation.frequency_noise.numpy()
        self.degrees_of_freedom: Array = self._likelihood.degrees_of_freedom

    def __call__(self, case: int, frequencies: Array, shapes: Array) -> Compared:
        """Of states with `frequencies` (states, modes) and `shapes` (states, modes, sensors)."""
        if self._is_turned[case]:
            given = (torch.from_numpy(part)[None].double() for part in (frequencies, shapes))
            turned = self._likelihood.turned(Modes(*given), slice(case, case + 1))
            frequencies, shapes = (part[0].numpy() for part in turned)
        measured, seen = self._measured[case], self.is_measured[case]
        unit = measured[:, 1:].astype(np.float32)
        shapes = shapes.astype(np.float32, copy=False)
        along = self._total(shapes * unit)
        # A shape that was not measured keeps its length, for the fitted modes.
        counted = seen[:, 1:] | ~seen[:, 1:].any(1, keepdims=True)
        scale = np.copysign((self._total(shapes**2 * counted) + 1e-30) ** -0.5, along)
        modes = np.empty((*frequencies.shape, 1 + shapes.shape[-1]), np.float32)
        modes[..., 0], modes[..., 1:] = np.log(frequencies), shapes * scale
        misses = -modes
        misses[..., 0] = measured[:, 0] - np.log(frequencies)
        misses[..., 1:] += along * scale * unit
        return Compared(misses[:, seen] * self._weights[case, seen].astype(np.float32), modes)

    def across(self, case: int, rows: Array) -> Array:
        """`rows` (count, values), less their parts that would only rescale a measured shape."""
        seen, unit = self.is_measured[case], self._measured[case, :, 1:]
        whole = np.zeros((len(rows), *seen.shape))
        whole[:, seen] = rows
        whole[..., 1:] -= unit * self._total(whole[..., 1:] * unit)
        return whole[:, seen]

    def _total(self, values: Array) -> Array:
        """(..., sensors) -> the sum over each sensor's group, (..., sensors)."""
        flat = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
        return np.asarray((flat @ self._member @ self._member.T).reshape(values.shape))
