"""What training minimises."""

import math
import warnings
from typing import Any

import torch
from torch import Tensor, nn

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.unknowns.priors import UniformPrior
from copula_vae.vae.components import Component
from copula_vae.vae.copula import has_fast_transport, rsample_and_log_prob
from copula_vae.vae.data import ScenarioData, Scenarios
from copula_vae.vae.decoders import Decoder, PhysicsDecoder
from copula_vae.vae.encoder import Encoder, MixtureEncoder
from copula_vae.vae.features import modal_values
from copula_vae.vae.marginals import TruncatedNormal, log_normal

# What has changed matters more than the scores of dozens of unchanged unknowns, which would take
# most of a mixture's training. Each factor of q still has the same optimum.
PATTERN_WEIGHT = 3.0
FOLLOWED = 8  # the draws of a measurement that `Wake` moves q towards, and as many away from
WIDE_SHARE, WIDE_SCALE = 0.25, 2.0  # of its draws, and on their noise
MAX_RARE = 10  # unknowns with sparse priors: it learns 5, and fails on 44
VALUES_PER_SOLVE = 2**20  # 8 MB of modes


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

    def setup(self, encoder: Encoder) -> None:
        bridge = encoder.bridge
        self.decoder.setup(bridge)
        # This is a view, so it follows the features when they are loaded.
        self.discrepancy = Discrepancy(bridge, encoder.features.log_frequency_sd)
        flat = all(isinstance(unknown.prior, UniformPrior) for unknown in bridge.unknowns)
        self.unchanged = nn.Buffer(bridge.unchanged_state, persistent=False)
        self.prior = None if flat else bridge.joint_prior

    def fit(self, encoder: Encoder, data: ScenarioData) -> None:
        self.discrepancy.log_frequency_sd = encoder.features.log_frequency_sd
        self.decoder.fit(data)


class Calibrated(Objective):
    """-log q(z | m) over simulated pairs, which is least when q is the exact posterior."""

    def fit(self, encoder: Encoder, data: ScenarioData) -> None:
        data.require_states("The calibrated objective")

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        if not isinstance(encoder, MixtureEncoder):
            return {"nll": -encoder(batch.observation).log_prob(batch.z).mean()}
        inputs, targets = batch.prepared or encoder.prepare(batch.z, batch.observation)
        of_pattern, given = encoder(inputs).log_probs(targets)
        more = (PATTERN_WEIGHT - 1) * (of_pattern - of_pattern.detach())  # in the gradient alone
        return {"nll": -(of_pattern + given + more).mean()}


class Wake(Objective):
    """The wake update of reweighted wake-sleep (Bornschein and Bengio, 2015), with no true factors.

    So many `draws` from q are weighed through the physics and the exact likelihood, and q moves
    towards them. The value is their importance-weighted bound on -log p(m), up to a constant.
    """

    fresh_noise = False

    def __init__(self, draws: int = 128, solver: str = "auto") -> None:
        super().__init__()
        if type(draws) is not int or draws < 2:
            raise InputError(f"draws={draws} cannot be weighed. Give a whole number, 2 or more.")
        self.draws, self.solver = draws, solver

    def fit(self, encoder: Encoder, data: ScenarioData) -> None:
        if (rare := sum(len(prior.components) > 1 for prior in encoder.prior.priors)) > MAX_RARE:
            warnings.warn(
                f"Among {rare} rare changes, one draw may take all the weight, and wake then "
                "fails. Use experiment=field, or a uniform prior with `changes: []`.",
                stacklevel=2,
            )

    def forward(self, encoder: Encoder, batch: Scenarios) -> dict[str, Tensor]:
        q = encoder(batch.observation)
        with torch.no_grad():
            z, log_r, log_ratio = _defensive_draws(q, self.draws)
            log_joint = self._log_joint(encoder.bridge, batch.observation, z)
        logs = torch.stack([log_joint - log_r.cpu().T, log_ratio.cpu().T])
        bound = logs[0].logsumexp(-1).mean() - math.log(self.draws)

        # The gradient is the mean of ∇log q under the posterior, less that under q, which is zero
        # and cancels noise. log q costs far more than a solve, so a few draws stand for each sign.
        excess = torch.sub(*logs.softmax(-1)).nan_to_num(0.0)
        signs = torch.cat([excess, -excess]).clamp(min=1e-30)
        rows = torch.multinomial(signs, FOLLOWED, replacement=True).T.reshape(2 * FOLLOWED, -1, 1)
        followed = z.gather(0, rows.to(z.device).expand(-1, -1, z.shape[-1]))
        log_q = q.log_prob_in_stages(followed) if has_fast_transport(q) else q.log_prob(followed)
        towards, away = log_q.unflatten(0, (FOLLOWED, 2)).mean(0)
        gain = (excess.clamp(min=0).sum(-1).to(log_q) * (towards - away)).mean()
        return {"bound": -(bound.to(gain) + gain - gain.detach())}

    def _log_joint(self, bridge: Bridge, observation: Observation, z: Tensor) -> Tensor:
        """log p(m, z), (cases, draws), of z (draws, cases, unknowns). It is found on the CPU."""
        prior, z = bridge.joint_prior, z.cpu().double().transpose(0, 1)
        likelihood = Likelihood(bridge, observation.to("cpu"))
        # A diverged encoder should show as a non-finite loss, not as a fault of the eigen-solver.
        solvable = z.nan_to_num().clamp(prior.lower, prior.upper)
        size = max(1, VALUES_PER_SOLVE // (self.draws * modal_values(bridge)))
        blocks = (slice(start, start + size) for start in range(0, len(z), size))
        fits = (likelihood(bridge.modes_at(solvable[rows], self.solver), rows) for rows in blocks)
        return torch.cat([torch.from_numpy(fit.log_likelihood) for fit in fits]) + prior.log_prob(z)


def _defensive_draws(q: Any, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """Draws from r, which mixes q with any wider q (Hesterberg, 1995); log r; and log q/r."""
    if not has_fast_transport(q):
        z, log_q = rsample_and_log_prob(q, (count,))
        return z, log_q, torch.zeros_like(log_q)
    noise = q.noise((count,))
    noise[: round(WIDE_SHARE * count)] *= WIDE_SCALE
    is_closed_form = isinstance(q.marginals, TruncatedNormal)
    z, log_det = q.transport(noise) if is_closed_form else q.fast_transport(noise)
    own = log_normal(noise).sum(-1)
    wide = (log_normal(noise / WIDE_SCALE) - math.log(WIDE_SCALE)).sum(-1)
    mixed = torch.logaddexp(own + math.log1p(-WIDE_SHARE), wide + math.log(WIDE_SHARE))
    return z, mixed - log_det, own - mixed
