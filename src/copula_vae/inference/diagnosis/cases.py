"""Measurements with all that their likelihood needs, the frequencies' correlated noise included."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.model_error import drawing_errors, with_distortion
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CloseModes
from copula_vae.physics.observation.likelihood import Likelihood, with_spares
from copula_vae.physics.observation.misses import Misses
from copula_vae.physics.observation.noise import Observation

WEAK = 0.8  # a correlation matrix whose least eigenvalue is above this is taken as the identity
LEAST_OWN = 0.05  # the share of a frequency's variance that is always its own


@dataclass(frozen=True)
class Cases:
    """n measurements of a bridge."""

    bridge: Bridge
    observation: Observation  # (n, ...), as that bridge would have given it
    joined: Tensor  # (n, modes - 1): the modes that are compared by the space that they span
    correlation: Array  # (n, modes, modes), of the frequencies' noise; spare modes have none
    has_baseline: bool

    def __len__(self) -> int:
        return len(self.joined)

    def select(self, rows: Any) -> "Cases":
        rows = np.arange(len(self))[np.asarray(rows)]
        parts = self.observation.select(rows), self.joined[rows], self.correlation[rows]
        return Cases(self.bridge, *parts, self.has_baseline)

    def with_spares(self) -> "Cases":
        wider = with_spares(self.bridge, self.observation, self.joined)
        return Cases(*wider, self.correlation, self.has_baseline)

    @staticmethod
    def perfect(bridge: Bridge, has_baseline: bool) -> "Cases":
        """One survey of the healthy bridge, with its stated noise but none of it in the values."""
        healthy = Observation.of(bridge.healthy_modes(), bridge).select(None)
        joined = CloseModes(bridge)(healthy.frequencies)
        return Cases(bridge, healthy, joined, np.eye(bridge.n_modes)[None], has_baseline)

    def likelihood(self) -> Likelihood:
        observation, errors = self._with_errors()
        return Likelihood(self.bridge, observation, self.joined).marginalise_errors(errors)

    def misses(self) -> tuple[Misses, Array]:
        """What compares them with a table of causes, and the errors that many values share."""
        wide = self.with_spares()
        observation, errors = wide._with_errors()
        return Misses(wide.bridge, observation, wide.joined), errors

    def _with_errors(self) -> tuple[Observation, Array]:
        """With independent noise, and the shared errors: the drawings' too, if no baseline."""
        observation = with_distortion(self.bridge, self.observation)
        observation, shared = split_noise(observation, self.correlation)
        if self.bridge.prior.model_error and not self.has_baseline:
            shared = np.concatenate([shared, drawing_errors(self.bridge, observation)], 1)
        return observation, shared


def split_noise(observation: Observation, correlation: Array) -> tuple[Observation, Array]:
    """Each frequency's own noise, and the rest as errors for `Likelihood.marginalise_errors`."""
    values, vectors = np.linalg.eigh(correlation)
    modes, (cases, width, sensors) = values.shape[1], observation.shapes.shape
    if (values[:, 0] > WEAK).all():
        return observation, np.zeros((cases, 0, width, 1 + sensors))
    own = values[:, :1].clip(min=LEAST_OWN)
    errors = np.zeros((cases, modes, width, 1 + sensors))
    sizes = np.sqrt((values / own - 1).clip(0))
    errors[:, :, :modes, 0] = vectors.swapaxes(1, 2) * sizes[..., None]
    errors[..., 0] *= ~observation.frequencies.isnan().numpy()[:, None]
    noise = observation.frequency_noise * torch.from_numpy(np.sqrt(own))
    return observation._replace(frequency_noise=noise), errors
