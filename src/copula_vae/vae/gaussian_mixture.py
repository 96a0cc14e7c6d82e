"""The posterior that the paper argues against: a mixture of Gaussians with full covariances."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from copula_vae.physics.bridge import Bridge
from copula_vae.vae.encoder import Encoder
from copula_vae.vae.families import truncated_normal
from copula_vae.vae.marginals import Mixture, TruncatedNormal


class GaussianMixtureEncoder(Encoder):
    """Gives a mixture of so many `components`, each with a mean and a covariance of its own."""

    family = "gaussian_mixture"

    def __init__(self, bridge: Bridge, components: int = 3, **options: Any) -> None:
        super().__init__(bridge, **options)
        n = self.n_unknowns
        self.splits = [1, n, n, n * (n - 1) // 2]  # a weight, means, scales and slopes
        start = torch.zeros(components, sum(self.splits))
        start[:, 1 : 1 + n] = torch.linspace(-1, 1, components + 2)[1:-1, None]
        self.add_head(start.flatten())

    def distribution(self, outputs: Tensor, hidden: Tensor) -> Distribution:
        each = outputs.unflatten(-1, (-1, sum(self.splits)))
        logits, loc, scale, slopes = each.split(self.splits, -1)
        normals = truncated_normal(loc, scale, self.lower, self.upper, self.design.sigmoid_heads)
        return GaussianMixture(logits[..., 0], normals, slopes)


class GaussianMixture(Distribution):
    """In a component, each unknown is normal about a regression on those before it.

    Each of these normals is cut to its bounds, so the density is exact and none of it lies outside.
    `normals` is (..., components, unknowns), and `slopes` is (..., components, pairs).
    """

    has_rsample = True

    def __init__(self, logits: Tensor, normals: TruncatedNormal, slopes: Tensor) -> None:
        self.log_weights, self.normals, self.slopes = logits.log_softmax(-1), normals, slopes
        super().__init__(logits.shape[:-1], normals.shape[-1:], validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        z, logs = value.double(), self.log_weights
        for unknown in range(z.shape[-1]):
            logs = logs + self._next(z[..., :unknown]).log_prob(z[..., unknown, None])
        outside = (z < self.normals.lower) | (z > self.normals.upper)
        return logs.logsumexp(-1).masked_fill(outside.any(-1), -torch.inf)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """One unknown at a time, by the inverse of its conditional mixture (Graves, 2016)."""
        shape = (*sample_shape, *self.batch_shape, *self.event_shape)
        noise, logs = torch.randn(shape, device=self.slopes.device).double(), self.log_weights
        z = noise[..., :0]
        for score in noise.unbind(-1):
            normals = self._next(z)
            if logs.requires_grad:
                drawn = Mixture(logs, normals).from_score(score)[..., None]
            else:  # choosing a component is quicker, but has no gradient
                gumbel = -(-torch.rand_like(normals.loc).log()).log()
                chosen = (logs + gumbel).argmax(-1, keepdim=True)
                drawn = normals.select(chosen).from_score(score[..., None])
            z, logs = torch.cat([z, drawn], -1), logs + normals.log_prob(drawn)
        return z

    def _next(self, before: Tensor) -> TruncatedNormal:
        """Each component's normal for the unknown that follows the values `before` (..., count)."""
        i, own = before.shape[-1], self.normals
        slopes = self.slopes[..., i * (i - 1) // 2 : i * (i + 1) // 2]
        loc = own.loc[..., i] + (slopes * (before[..., None, :] - own.loc[..., :i])).sum(-1)
        return TruncatedNormal(loc, own.scale[..., i], own.lower[i], own.upper[i])
