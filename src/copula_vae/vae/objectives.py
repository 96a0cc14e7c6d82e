"""What training minimises. An objective returns named terms, whose sum is the loss."""

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.unknowns.priors import UniformPrior
from copula_vae.vae.data import Scenarios
from copula_vae.vae.encoder import Encoder

# What has changed matters more than the scores of dozens of unchanged unknowns, which would take
# most of a mixture's training. Each factor of q still has the same optimum.
PATTERN_WEIGHT = 3.0


class Elbo(nn.Module):
    """The paper's loss, E_q[L_freq + λ L_MAC + γ² log q], from H draws a scenario.

    It never sees the true factors. A prior that is not flat adds -γ² log p.
    """

    unchanged: Tensor  # (unknowns,)

    def __init__(
        self,
        bridge: Bridge,
        decoder: nn.Module,
        log_frequency_sd: Tensor,
        gamma: float,
        mac_weight: float,
        samples: int,
    ) -> None:
        super().__init__()
        self.decoder = decoder
        self.discrepancy = Discrepancy(bridge, log_frequency_sd)
        flat = all(isinstance(unknown.prior, UniformPrior) for unknown in bridge.unknowns)
        self.register_buffer("unchanged", bridge.unchanged_state, persistent=False)
        self.prior = None if flat else bridge.joint_prior
        self.gamma, self.mac_weight, self.samples = gamma, mac_weight, samples

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        z, log_q = encoder(batch.observation).rsample_and_log_prob((self.samples,))
        if self.prior is not None:
            log_q = log_q - self.prior.log_prob(z)
        # A diverged encoder should show as a non-finite loss, not as a fault of the eigen-solver.
        modes = self.decoder(torch.where(z.isfinite(), z, self.unchanged))
        frequency, mac = self.discrepancy(batch.observation, modes)
        return {
            "frequency": frequency.mean(),
            "mac": self.mac_weight * mac.mean(),
            "density": self.gamma**2 * log_q.mean(),
        }


class Calibrated(nn.Module):
    """-log q(z | m) over simulated pairs, which is least when q is the exact posterior."""

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        if encoder.settings.posterior != "copula_mixture":
            return {"nll": -encoder(batch.observation).log_prob(batch.z).mean()}
        seen, truth = batch.prepared or encoder.prepare(batch.z, batch.observation)
        of_pattern, given = encoder(seen).log_probs(truth)
        more = (PATTERN_WEIGHT - 1) * (of_pattern - of_pattern.detach())  # in the gradient alone
        return {"nll": -(of_pattern + given + more).mean()}
