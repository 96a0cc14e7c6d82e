"""What training minimises."""

import torch
from torch import Tensor

from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.unknowns.priors import UniformPrior
from copula_vae.vae.components import Component
from copula_vae.vae.copula import rsample_and_log_prob
from copula_vae.vae.data import ScenarioData, Scenarios
from copula_vae.vae.decoders import Decoder, PhysicsDecoder
from copula_vae.vae.encoder import Encoder, MixtureEncoder

# What has changed matters more than the scores of dozens of unchanged unknowns, which would take
# most of a mixture's training. Each factor of q still has the same optimum.
PATTERN_WEIGHT = 3.0


class Objective(Component):
    """A loss. Write `forward`. Any weights of its own are trained with the encoder's."""

    fresh_noise = True  # whether the command gives it new noise on each batch

    def setup(self, encoder: Encoder) -> None:
        """Build whatever depends on the encoder, or on its `bridge`."""

    def fit(self, encoder: Encoder, data: ScenarioData) -> None:
        """Learn from the scenarios before the first step. Only its state outlives a resume."""

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        """Named scalar terms, whose sum is the loss."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `forward`.")


class Elbo(Objective):
    """The paper's loss, E_q[L_freq + λ L_MAC + γ² log q]. It never sees the true factors.

    λ is `mac_weight`. Each scenario has so many `samples`, which go through the `decoder`: by
    default, the physics. A prior that is not flat adds -γ² log p.
    """

    fresh_noise = False
    unchanged: Tensor  # (unknowns,)

    def __init__(
        self,
        gamma: float = 0.3,
        mac_weight: float = 10,
        samples: int = 1,
        decoder: Decoder | None = None,
    ) -> None:
        super().__init__()
        self.gamma, self.mac_weight, self.samples = gamma, mac_weight, samples
        self.decoder = decoder or PhysicsDecoder()

    def setup(self, encoder: Encoder) -> None:
        bridge = encoder.bridge
        self.decoder.setup(bridge)
        # This is a view, so it follows the features when they are loaded.
        self.discrepancy = Discrepancy(bridge, encoder.features.log_frequency_sd)
        flat = all(isinstance(unknown.prior, UniformPrior) for unknown in bridge.unknowns)
        self.register_buffer("unchanged", bridge.unchanged_state, persistent=False)
        self.prior = None if flat else bridge.joint_prior

    def fit(self, encoder: Encoder, data: ScenarioData) -> None:
        self.discrepancy.log_frequency_sd = encoder.features.log_frequency_sd
        self.decoder.fit(data)

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        z, log_q = rsample_and_log_prob(encoder(batch.observation), (self.samples,))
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


class Calibrated(Objective):
    """-log q(z | m) over simulated pairs, which is least when q is the exact posterior."""

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        if not isinstance(encoder, MixtureEncoder):
            return {"nll": -encoder(batch.observation).log_prob(batch.z).mean()}
        seen, truth = batch.prepared or encoder.prepare(batch.z, batch.observation)
        of_pattern, given = encoder(seen).log_probs(truth)
        more = (PATTERN_WEIGHT - 1) * (of_pattern - of_pattern.detach())  # in the gradient alone
        return {"nll": -(of_pattern + given + more).mean()}
