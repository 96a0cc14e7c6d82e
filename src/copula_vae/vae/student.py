"""Student's t copula (Demarta and McNeil, 2005), whose unknowns reach their tails together."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Chi2, Distribution

from copula_vae.vae.copula import by_columns, correlation_root, solve_lower
from copula_vae.vae.families import Copula

MIN_FREEDOM, MAX_FREEDOM = 3, 50
NODES, WEIGHTS = map(torch.from_numpy, np.polynomial.legendre.leggauss(16))
NEWTON_STEPS = 8


class StudentCopula(Copula):
    """The network gives the correlations, and the degrees of freedom, from 3 to 50."""

    def start(self, n_unknowns: int) -> Tensor:
        return torch.cat([super().start(n_unknowns), torch.zeros(1)])

    def distribution(self, outputs: Tensor, n_unknowns: int) -> Distribution:
        freedom = MIN_FREEDOM * (MAX_FREEDOM / MIN_FREEDOM) ** outputs[..., -1:].sigmoid()
        return TCopula(correlation_root(outputs[..., :-1], n_unknowns), freedom)


class TCopula(Distribution):
    """On the unit cube. `root` is (..., n, n), and `freedom` is ν, (..., 1).

    PyTorch has no t distribution function. With the angle φ = atan(√ν / |t|), the tail is
    c ∫ sin^(ν-1) from 0 to φ, which quadrature gives with its gradients in both t and ν.
    """

    has_rsample = True

    def __init__(self, root: Tensor, freedom: Tensor) -> None:
        self.root, self.freedom = root, freedom
        self.log_c = _log_gamma_ratio(freedom, 1) - math.log(math.pi) / 2
        super().__init__(root.shape[:-2], root.shape[-1:], validate_args=False)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.rsample_and_log_prob(sample_shape)[0]

    def rsample_and_log_prob(self, sample_shape: Sequence[int] = ()) -> tuple[Tensor, Tensor]:
        noise = torch.randn((*sample_shape, *self.root.shape[:-1]), device=self.root.device)
        chi_square = Chi2(self.freedom, validate_args=False).rsample(torch.Size(sample_shape))
        t = by_columns(torch.matmul, self.root, noise.double()) * (self.freedom / chi_square).sqrt()
        tail = self._log_tail(torch.atan2(self.freedom.sqrt(), t.abs())).exp()
        return torch.where(t < 0, tail, 1 - tail), self._log_density(t)

    def log_prob(self, value: Tensor) -> Tensor:
        wanted = torch.where(value < 0.5, value, 1 - value).log()
        with torch.no_grad():
            # The log tail is concave, so Newton's method climbs to its root from this lower bound.
            angle = ((wanted + self.freedom.log() - self.log_c) / self.freedom).exp()
            for _ in range(NEWTON_STEPS):
                angle = self._newton_step(angle, wanted)
        size = self.freedom.sqrt() / self._newton_step(angle, wanted).tan()  # with the gradient
        return self._log_density(torch.where(value < 0.5, -size, size))

    def _newton_step(self, angle: Tensor, wanted: Tensor) -> Tensor:
        log_tail = self._log_tail(angle)
        log_slope = self.log_c + (self.freedom - 1) * angle.sin().log() - log_tail
        return angle + (wanted - log_tail) * (-log_slope.detach()).exp()

    def _log_tail(self, angle: Tensor) -> Tensor:
        nodes, weights = NODES.to(angle.device), WEIGHTS.to(angle.device)
        log_sines = (angle[..., None] * ((nodes + 1) / 2)).sin().log()
        integral = ((self.freedom[..., None] - 1) * log_sines).exp() @ (weights / 2)
        return self.log_c + (angle * integral).log()

    def _log_density(self, t: Tensor) -> Tensor:
        """The joint t density over the product of its margins."""
        freedom, n = self.freedom, t.shape[-1]
        radius = by_columns(solve_lower, self.root, t).square().sum(-1, keepdim=True)
        joint = _log_gamma_ratio(freedom, n) - (freedom + n) / 2 * (radius / freedom).log1p()
        margins = _log_gamma_ratio(freedom, 1) - (freedom + 1) / 2 * (t**2 / freedom).log1p()
        return joint[..., 0] - (margins + self.root.diagonal(0, -2, -1).log()).sum(-1)


def _log_gamma_ratio(freedom: Tensor, n: int) -> Tensor:
    return ((freedom + n) / 2).lgamma() - (freedom / 2).lgamma()
