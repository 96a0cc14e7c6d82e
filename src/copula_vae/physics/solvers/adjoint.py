"""The gradient of a few modes of Kφ = λMφ, without the modes above them."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from copula_vae.physics.solvers.solver import TIE


class Eigenpairs(NamedTuple):
    """The lowest modes, mass-normalised."""

    values: Tensor  # (..., modes): λ
    vectors: Tensor  # (..., modes, dofs): φ
    momenta: Tensor  # (..., modes, dofs): Mφ


def adjoint_vectors(
    modes: Eigenpairs, d_values: Tensor, d_vectors: Tensor, respond: Callable[[Tensor], Tensor]
) -> tuple[Tensor, Tensor]:
    """u and v (..., modes, dofs), such that a loss changes by Σⱼ (uⱼᵀ dK φⱼ + vⱼᵀ dM φⱼ).

    `d_values` and `d_vectors` are the loss's gradients. `respond` solves (K - σⱼM)x = b for each
    mode's load b, (..., modes, dofs), with σⱼ just off λⱼ.
    """
    values, vectors, momenta = modes
    along = d_vectors @ vectors.mT  # (..., j, i): mode j's gradient along mode i
    beyond = respond(d_vectors - along @ momenta)
    beyond = beyond - beyond @ momenta.mT @ vectors
    gap = values[..., None, :] - values[..., :, None]
    mixing = torch.where(gap.abs() > TIE * values[..., None], along / gap, 0.0)
    u = d_values[..., None] * vectors - mixing @ vectors - beyond
    return u, -values[..., None] * u - along.diagonal(dim1=-2, dim2=-1)[..., None] / 2 * vectors
