"""The families of marginals and of copulas: how the network's outputs become distributions."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from copula_vae.physics.unknowns.priors import Prior, SparsePrior
from copula_vae.vae.components import Component
from copula_vae.vae.copula import GaussianCopula, Joined, correlation_root
from copula_vae.vae.marginals import Bounded, Mixture, Rescaled, TruncatedNormal

MIN_SCALE = 1e-4
SCALE_SHIFT = 2.5  # without sigmoid heads, the scales start at 0.08


class Marginal(Component):
    """The family of each unknown's own distribution. Set `size`, and write `distribution`."""

    size = 2  # the network's outputs for each unknown
    sigmoid_heads = False  # the encoder sets it, from its trunk

    def start(self, prior: Prior) -> Tensor:
        """The outputs (size,) before training, for an unknown with this prior."""
        return torch.zeros(self.size)

    def distribution(self, outputs: Tensor) -> Distribution:
        """From outputs (..., unknowns, size), a batch (..., unknowns) of distributions on [0, 1].

        They need `log_prob` and `cdf`. With no `icdf`, the `cdf` is inverted numerically.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `distribution`.")

    def forward(self, outputs: Tensor, lower: Tensor, upper: Tensor) -> Bounded:
        return Rescaled(self.distribution(outputs), lower, upper)


class NormalMarginal(Marginal):
    """The paper's truncated normal."""

    def forward(self, outputs: Tensor, lower: Tensor, upper: Tensor) -> TruncatedNormal:
        return truncated_normal(outputs[..., 0], outputs[..., 1], lower, upper, self.sigmoid_heads)


class NormalMixtureMarginal(Marginal):
    """Three truncated normals, for "healthy or damaged"."""

    size = 9  # each has a location, a scale and a weight

    def start(self, prior: Prior) -> Tensor:
        """The components start apart, with a narrow one at the usual value."""
        if not isinstance(prior, SparsePrior):
            return torch.tensor([-1.0, 0.0, 0.0, 0.3, 0.0, 0.0, 1.4, -1.5, 0.0])

        def place(value: float) -> float:
            return 4 * ((value - prior.lower) / (prior.upper - prior.lower) - 0.5)

        changed, usual = prior.changed, prior.usual
        wide = [[place(changed.mean + side * changed.sd), 0.0, -1.0] for side in (-1, 1)]
        narrow = [place(usual.mean), math.log(usual.sd) + SCALE_SHIFT, 1.0]
        return torch.tensor([*wide, narrow]).flatten()

    def forward(self, outputs: Tensor, lower: Tensor, upper: Tensor) -> Mixture:
        loc, scale, logits = outputs.unflatten(-1, (3, 3)).unbind(-1)
        bounds = lower[:, None], upper[:, None]
        return Mixture(logits, truncated_normal(loc, scale, *bounds, self.sigmoid_heads))


def truncated_normal(
    loc: Tensor, scale: Tensor, lower: Tensor, upper: Tensor, sigmoid_heads: bool
) -> TruncatedNormal:
    """From the network's two outputs."""
    if sigmoid_heads:
        share, scale = loc.sigmoid(), scale.sigmoid()
    else:
        share, scale = 0.5 + loc / 4, (scale - SCALE_SHIFT).sigmoid()
    return TruncatedNormal(lower + (upper - lower) * share, scale + MIN_SCALE, lower, upper)


class Copula(Component):
    """The family of the dependence among the unknowns. Write `distribution`."""

    def start(self, n_unknowns: int) -> Tensor:
        """Its outputs before training: by default, a zero for each pair of unknowns."""
        return torch.zeros(n_unknowns * (n_unknowns - 1) // 2)

    def setup(self, n_unknowns: int, width: int) -> None:
        """Build any layers of its own, for hidden values (..., width)."""

    def distribution(self, outputs: Tensor, n_unknowns: int) -> Distribution:
        """From its outputs (..., count), a batch (...) of distributions on the unit cube.

        They need `rsample` and `log_prob`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `distribution`.")

    def forward(self, marginals: Bounded, outputs: Tensor, hidden: Tensor) -> Distribution:
        return Joined(marginals, self.distribution(outputs, marginals.shape[-1]))


class NormalCopula(Copula):
    """The paper's Gaussian copula."""

    def forward(self, marginals: Bounded, outputs: Tensor, hidden: Tensor) -> Distribution:
        return GaussianCopula(marginals, correlation_root(outputs, marginals.shape[-1]))


class IndependentCopula(Copula):
    """No dependence."""

    def start(self, n_unknowns: int) -> Tensor:
        return torch.zeros(0)

    def forward(self, marginals: Bounded, outputs: Tensor, hidden: Tensor) -> Distribution:
        return GaussianCopula(marginals, torch.diag_embed(outputs.new_ones(marginals.shape)))


class FlowCopula(Copula):
    """The Gaussian copula, with its noise first bent by conditional splines."""

    def setup(self, n_unknowns: int, width: int) -> None:
        from copula_vae.vae.flow import Splines  # zuko is slow to import

        self.splines: Any = Splines(width, n_unknowns).float()

    def forward(self, marginals: Bounded, outputs: Tensor, hidden: Tensor) -> Distribution:
        return self.splines(marginals, correlation_root(outputs, marginals.shape[-1]), hidden)
