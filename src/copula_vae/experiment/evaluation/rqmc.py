"""The paper's reference posterior: scrambled Sobol points, weighted by their likelihood."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.sampling.target import Target, effective_size, normalise
from copula_vae.model import Model
from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.observation.noise import Observation

BLOCK = 8192


class Reference(NamedTuple):
    z: Array  # (points, unknowns)
    weights: Array  # (points,), summing to 1
    ess: float
    trusted: bool
    likelihood: str
    method: str = "RQMC"


def reference_posterior(
    model: Model,
    observation: Observation,
    likelihood: str = "loss",
    points: int = 4096,
    min_ess: float = 200,
    max_points: int = 2**20,
) -> Reference:
    """The posterior of one measurement, found without the network.

    `likelihood="loss"` is the one that the paper's loss aims at, exp(-(L_freq + λ L_MAC)/γ²), and
    `"noise"` is the exact one. Points double until their ESS reaches `min_ess`, which makes them
    `trusted`, or until `max_points`. The paper's setting is 4,096 points and no more.
    """
    target, n = Target(model.trained_on, observation.select(None)), len(model.bridge.unknowns)

    def log_likelihood(z: Tensor) -> Array:
        if likelihood == "noise":
            return target.fit(0, z.numpy()).log_likelihood
        discrepancy = Discrepancy(target.bridge, model.encoder.features.log_frequency_sd)
        frequency, mac = discrepancy(observation.select(None), target.decoder(z))
        loss = frequency + model.training["mac_weight"] * mac
        return (-loss / model.training["gamma"] ** 2).numpy()

    sobol = torch.quasirandom.SobolEngine(n, scramble=True, seed=0)
    z, logs = np.empty((0, n)), np.empty(0)
    while True:
        new = model.encoder.prior.icdf(sobol.draw(len(z) or points, dtype=torch.float64))
        z = np.concatenate([z, new.numpy()])
        logs = np.concatenate([logs, *map(log_likelihood, new.split(BLOCK))])
        weights, _ = normalise(logs)
        if (ess := effective_size(weights)) >= min_ess or 2 * len(z) > max_points:
            return Reference(z, weights, ess, ess >= min_ess, likelihood)
