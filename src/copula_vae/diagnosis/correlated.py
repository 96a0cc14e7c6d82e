"""Correlated noise in the frequencies, in the form that the likelihood takes."""

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.observation.noise import Observation

WEAK = 0.8  # a correlation matrix whose least eigenvalue is above this is taken as the identity
LEAST_OWN = 0.05  # the share of a frequency's variance that is always its own


def split_noise(observation: Observation, correlation: Array) -> tuple[Observation, Array]:
    """Each frequency's own noise, and the rest as errors for `Likelihood.allowing`.

    `correlation` is (cases, modes, modes), and may lack the observation's spare modes.
    """
    values, vectors = np.linalg.eigh(correlation)
    modes, (cases, width, sensors) = values.shape[1], observation.shapes.shape
    if (values[:, 0] > WEAK).all():
        return observation, np.zeros((cases, 0, width, 1 + sensors))
    own = values[:, :1].clip(min=LEAST_OWN)
    errors = np.zeros((cases, modes, width, 1 + sensors))
    errors[:, :, :modes, 0] = (
        vectors.swapaxes(1, 2) * np.sqrt((values / own - 1).clip(0))[..., None]
    )
    errors[..., 0] *= ~observation.frequencies.isnan().numpy()[:, None]
    return observation.widened(torch.from_numpy(np.sqrt(own)), 1.0), errors
