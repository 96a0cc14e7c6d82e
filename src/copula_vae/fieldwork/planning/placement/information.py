"""The linear Gaussian posterior covariance of the unknowns, from a layout's Fisher information.

Each unknown has its usual scatter as a Gaussian prior, and its sensitivity is the secant to a
typical change. Each shape's scale, and the mixing of close modes, are estimated as well. The
*parameters* are the unknowns, in sd of that scatter, followed by those scales and mixes.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from copula_vae.fieldwork.planning.response import Change, Neighbourhood, neighbourhood
from copula_vae.formats.bridge_file.parse import NOISE_FLOOR
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups

FREE_PRECISION = 1e-2  # of a scale or a mix: a nearly flat prior


class Information:
    """Fisher information for layouts, which are arrays of indices into the bridge's sensors."""

    def __init__(self, bridge: Bridge, gain_sd: float, changes: list[Change]) -> None:
        self._gain_sd, self._member = gain_sd, SensorGroups(bridge).member  # (sensors, groups)
        self._levels = torch.tensor(bridge.noise.shape, dtype=torch.float64)
        # With a lower floor the best layout crowds round the nodes, where noise seems to vanish.
        self._floors = max(bridge.noise.floor, NOISE_FLOOR) * bridge.peaks  # (modes, groups)

        healthy = bridge.unchanged_state.numpy()
        steps = np.array([change.value(change.typical) for change in changes]) - healthy
        near, modes = neighbourhood(bridge, healthy + np.diag(steps)), slice(bridge.n_modes)
        scale = np.array([each.usual.sd / each.linear_size(each.typical) for each in changes])
        self._readings = torch.from_numpy(near.shapes[modes].T).abs()  # (sensors, modes)
        mixing = (_mixing(near, modes)[..., None] * self._member[:, None, None]).flatten(-2)
        slopes = torch.from_numpy(near.shape_changes[:, modes].T * scale)
        self._rows = torch.cat([slopes, mixing], -1)  # (sensors, modes, parameters)

        free = (0, mixing.shape[-1])
        whitened = near.frequency_changes[:, modes] / bridge.noise.frequency
        rows = pad(torch.from_numpy(whitened.T * scale), free)
        prior = pad(rows.new_ones(len(changes)), free, value=FREE_PRECISION)
        self._without_shapes = prior.diag() + rows.T @ rows

    def covariance(self, layouts: Tensor) -> Tensor:
        """The posterior's, (count, parameters, parameters), for `layouts` (count, size)."""
        rows = self._whitened(layouts).flatten(1, 2)
        return torch.linalg.inv(self._without_shapes + rows.mT @ rows)

    def changes(self, layout: Tensor, covariance: Tensor, weights: Tensor) -> Tensor:
        """How Σ `weights` · `covariance` changes as each sensor joins `layout`, (sensors,)."""
        peaks = self._peaks(layout[None])
        raised = peaks.maximum(self._readings[..., None] * self._member[:, None])
        noise = self._noise(self._readings, (raised * self._member[:, None]).sum(-1))
        rows = self._rows / noise[..., None]
        gains = rows @ covariance  # as in a Kalman filter
        innovation = torch.eye(rows.shape[1]) + gains @ rows.mT
        fall = torch.linalg.solve(innovation, gains @ weights @ gains.mT).diagonal(0, 1, 2).sum(1)
        # A new largest reading raises the noise of the other sensors; this is to first order.
        passed = self._whitened(layout[None])[0] @ covariance
        by_noise = (passed @ weights * passed).sum(-1).T @ self._member[layout]
        return (by_noise * (1 - (peaks / raised).square())).sum((1, 2)) - fall

    def _whitened(self, layouts: Tensor) -> Tensor:
        """(count, size, modes, parameters)"""
        peaks = self._member[layouts] @ self._peaks(layouts).mT
        return self._rows[layouts] / self._noise(self._readings[layouts], peaks)[..., None]

    def _peaks(self, layouts: Tensor) -> Tensor:
        """The reading that noise is a share of, (count, modes, groups)."""
        readings = self._readings[layouts][..., None] * self._member[layouts][:, :, None]
        floors = self._floors.clamp(min=1e-100).expand(len(layouts), 1, -1, -1)
        return torch.cat([readings, floors], 1).amax(1)

    def _noise(self, readings: Tensor, peaks: Tensor) -> Tensor:
        return torch.hypot(self._levels * peaks, self._gain_sd * readings)


def _mixing(near: Neighbourhood, modes: slice) -> Tensor:
    """The shapes' derivatives by each scale and mixing coefficient, (sensors, modes, pairs)."""
    close = near.close[modes]
    mode, other = np.nonzero(close)
    return torch.from_numpy(near.shapes[other].T[:, None] * np.eye(len(close))[:, mode])
