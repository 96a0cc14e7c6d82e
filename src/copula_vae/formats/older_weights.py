"""Migrates a mixture of copulas that was saved with no Laplace approximation."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from copula_vae.posterior.copula_mixture import STRETCHES

NARROWER = 1.5  # what it added to the log scale of each changed score


def migrated(weights: dict[str, Tensor], blank: dict[str, Tensor]) -> dict[str, Tensor]:
    """The `weights` in the form of an untrained encoder's, giving the very same posteriors."""
    if "features.scatter" not in weights:
        return weights
    new = {name: value for name, value in blank.items() if ".laplace." in name} | weights
    new["features.laplace.own"] = new.pop("features.scatter")
    inputs, outputs = "mixture.of_pattern.weight", "mixture.gaussian.3"
    new[inputs] = pad(weights[inputs], (0, blank[inputs].shape[1] - weights[inputs].shape[1]))
    bias = weights[f"{outputs}.bias"].reshape(2, 2 + STRETCHES, -1).clone()
    bias[0, 1] += NARROWER
    # The three outputs that it lacks put no trust in the fit.
    new[f"{outputs}.weight"] = pad(weights[f"{outputs}.weight"], (0, 0, 0, 3))
    new[f"{outputs}.bias"] = torch.cat([bias.flatten(), -torch.ones(3)])
    return new
