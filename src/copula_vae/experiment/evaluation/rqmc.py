"""The paper's reference posterior: scrambled Sobol points, weighted by their likelihood."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.inference.sampling.target import Target, effective_size, normalise
from copula_vae.model import Model
from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.observation.noise import Observation
from copula_vae.vae.features import Features

BLOCK = 8192


@dataclass(frozen=True)
class ReferencePosterior:
    z: Array  # (points, unknowns)
    weights: Array  # (points,), summing to 1
    ess: float
    trusted: bool


def reference_posterior(
    model: Model,
    observation: Observation,
    likelihood: str = "loss",
    points: int = 4096,
    min_ess: float = 200,
    max_points: int = 2**20,
    seed: int = 0,
) -> ReferencePosterior:
    """The posterior of one measurement, found without the network.

    `likelihood="loss"` is the one that the paper's loss aims at, exp(-(L_freq + λ L_MAC)/γ²), and
    `"noise"` is the exact one. Points double until their ESS reaches `min_ess`; a warning says
    when `max_points` is not enough. The paper's setting is 4,096 points and no more.
    """
    log_likelihood = _log_likelihood(model, observation, likelihood)
    sobol = torch.quasirandom.SobolEngine(len(model.bridge.unknowns), scramble=True, seed=seed)
    z, logs = np.empty((0, len(model.bridge.unknowns))), np.empty(0)
    while True:
        new = model.encoder.prior.icdf(sobol.draw(len(z) or points, dtype=torch.float64))
        z = np.concatenate([z, new.numpy()])
        logs = np.concatenate([logs, *map(log_likelihood, new.split(BLOCK))])
        weights, _ = normalise(logs)
        ess = effective_size(weights)
        if ess >= min_ess or 2 * len(z) > max_points:
            break
    if ess < min_ess:
        warnings.warn(
            f"The reference posterior's {len(z):,} points have an effective sample size of only "
            f"{ess:.0f}, under the {min_ess:.0f} needed to trust it. Allow more points.",
            stacklevel=2,
        )
    return ReferencePosterior(z, weights, ess, ess >= min_ess)


def _log_likelihood(model: Model, observation: Observation, kind: str) -> Callable[[Tensor], Array]:
    if observation.frequencies.dim() == 1:
        observation = observation.select(None)
    target = Target(model.trained_on, observation)
    if kind == "noise":
        return lambda z: target.fit(0, z.numpy()).log_likelihood
    if kind != "loss" or model.training.get("gamma") is None:
        raise InputError(f"likelihood={kind} does not suit this model. Use noise.")
    assert isinstance(model.encoder.features, Features)
    discrepancy = Discrepancy(model.bridge, model.encoder.features.log_frequency_sd)

    def tempered_loss(z: Tensor) -> Array:
        frequency_term, mac_term = discrepancy(observation, target.decoder(z))
        loss = frequency_term + model.training["mac_weight"] * mac_term
        return (-loss / model.training["gamma"] ** 2).numpy()

    return tempered_loss
