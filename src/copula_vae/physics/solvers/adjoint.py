"""The gradient of a few modes of Kφ = λMφ, without the modes above them: the adjoint method."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from copula_vae.physics.solvers.solver import TIE, Modes


def adjoint_vectors(
    modes: Modes, momenta: Tensor, d: Modes, respond: Callable[[Tensor, Tensor], Tensor]
) -> tuple[Tensor, Tensor]:
    """u and v (..., modes, dofs), such that a loss changes by Σⱼ (uⱼᵀ dK φⱼ + vⱼᵀ dM φⱼ).

    The shapes φ are at every dof, `momenta` are Mφ, and `d` is the loss's gradient in `modes`.
    `respond(λ, b)` solves (K - σⱼM)x = bⱼ for each mode, with σⱼ just off λⱼ.
    """
    values, vectors = (2 * math.pi * modes.frequencies) ** 2, modes.shapes
    d_values = d.frequencies * modes.frequencies / (2 * values)
    along = d.shapes @ vectors.mT  # (..., j, i): mode j's gradient along mode i
    beyond = respond(values, d.shapes - along @ momenta)
    beyond = beyond - beyond @ momenta.mT @ vectors
    gap = values[..., None, :] - values[..., :, None]
    mixing = torch.where(gap.abs() > TIE * values[..., None], along / gap, 0.0)
    u = d_values[..., None] * vectors - mixing @ vectors - beyond
    return u, -values[..., None] * u - along.diagonal(dim1=-2, dim2=-1)[..., None] / 2 * vectors
