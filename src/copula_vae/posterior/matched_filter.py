"""What the encoder of a mixture of copulas sees: residuals, and how well each cause fits them."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.special import ndtri

from copula_vae.bridge import Bridge
from copula_vae.observation.departures import Departures
from copula_vae.observation.noise import NoiseModel, Observation
from copula_vae.posterior.prior_scores import REACH, STEP, PriorScores
from copula_vae.unknowns.effects import Following

SIZES = 12  # equally likely sizes of each change
SOUND_STATES = 256  # enough for the variance of a sound bridge's modes
FIRST_SIZE_SD = 0.5  # as a share: a second cause may have biased the size of the first this much
LINEAR_REACH = 6.0  # larger log odds are little to go by, as no one cause explains several


class Match(NamedTuple):
    """Of each cause on its own, all (..., unknowns)."""

    log_odds: Tensor  # against no change
    score: Tensor  # the posterior mean of its size


class Seen(NamedTuple):
    features: Tensor  # (..., size)
    first: Match
    second: Match  # to what the first leaves
    again: Match  # to what the second leaves


class MatchedFilter(nn.Module):
    """Matching pursuit (Mallat and Zhang, 1993) of two causes, among all at every size.

    It weighs each value by its own noise, so the network need not learn that for every gap.
    """

    signatures: Tensor  # (SIZES × unknowns, values): each change's departures
    scatter: Tensor  # (values,): their variance in a sound bridge
    sizes: Tensor  # (SIZES,), as scores
    stated: Tensor  # (2, modes): the noise
    prior_log_odds: Tensor  # (unknowns,)

    def __init__(self, bridge: Bridge, spares: int = 0) -> None:
        super().__init__()
        self._bridge, self.departures = bridge, Departures(bridge, spares)
        n, values = len(bridge.unknowns), bridge.n_modes * (1 + len(bridge.sensors))
        self.size = 3 * values + 2 * bridge.n_modes + 6 * n + 1
        self.register_buffer("signatures", torch.zeros(n * SIZES, values, dtype=torch.float32))
        self.register_buffer("scatter", torch.zeros(values, dtype=torch.float32))
        chances = PriorScores(bridge.joint_prior).chances
        for name, constant in (
            ("sizes", ndtri((torch.arange(SIZES) + 0.5) / SIZES)),
            ("stated", NoiseModel(bridge).levels),
            ("prior_log_odds", chances.logit()),
        ):
            self.register_buffer(name, constant.float(), persistent=False)

    @torch.no_grad()
    def fit(
        self, observation: Observation, built: Bridge | None = None, measured: Tensor | None = None
    ) -> None:
        """Solve the signatures of the bridge as `built`, whose healthy shapes were `measured`."""
        bridge = built or self._bridge
        knots, n = PriorScores(bridge.joint_prior).knots, len(bridge.unknowns)
        # How far one part follows another's loss shapes that loss's signature.
        follows = torch.tensor([isinstance(each.effect, Following) for each in bridge.unknowns])
        usual = torch.where(follows, bridge.joint_prior.mean, knots[:, 0, knots.shape[-1] // 2])
        states = usual.repeat(n, SIZES, 1)
        for i, own in enumerate(states):
            own[:, i] = knots[i, 1, ((self.sizes + REACH) / STEP).long()]
        scores = torch.randn(n, SOUND_STATES, generator=torch.Generator().manual_seed(0))
        sound = knots[:, 0].gather(1, ((scores.clamp(-4, 4) + REACH) / STEP).long()).T
        self.departures.refer_to(bridge, measured)
        wide, narrow = (
            bridge.with_spare_modes(self.departures.spares),
            self.departures.without_spares,
        )
        changed, unchanged = (
            self.departures(narrow(wide.modes_at(each))).flatten(1).nan_to_num(0.0)
            for each in (states.transpose(0, 1).flatten(0, 1), sound)
        )
        self.signatures.copy_(changed)
        self.scatter.copy_(unchanged.var(0))

    def forward(self, observation: Observation) -> Seen:
        departures = self.departures(observation).float()
        noise = torch.stack(observation[2:], -2).float()
        sd, stated = (_for_each_value(each, departures.shape[-1]) for each in (noise, self.stated))
        is_missing = departures.isnan().flatten(-2)
        # The clamp keeps the network's answer finite on a measurement of something else.
        residuals = departures.flatten(-2).nan_to_num(0.0).clamp(-3, 3)
        weights = ~is_missing / (sd**2 + self.scatter)
        lengths = weights @ self.signatures.T**2 / 2
        gains = (residuals * weights) @ self.signatures.T - lengths
        first, one = self._match(gains)
        # The first cause's size stays free while the second is sought.
        spread = (FIRST_SIZE_SD**-2 + (one**2 * weights).sum(-1, keepdim=True)).rsqrt()
        overlaps = (one * weights) @ self.signatures.T
        along = spread * ((residuals - one) * one * weights).sum(-1, keepdim=True)
        second, other = self._match(
            gains + overlaps * (overlaps * spread**2 / 2 - along * spread - 1)
        )
        again, _ = self._match(gains - (other * weights) @ self.signatures.T)
        ranks = against_best(first.log_odds)
        features = [
            compressed(residuals * weights.sqrt()) / 2,
            compressed(residuals / stated) / 6,
            is_missing.float(),
            (noise / self.stated).log().flatten(-2),
            ranks.exp(),
            ranks[..., 1:] / 8 + 1,
            compressed(second.log_odds - self.prior_log_odds) / 4,
            first.score / 2,
            second.score / 2,
            again.score / 2,
        ]
        return Seen(torch.cat(features, -1), first, second, again)

    def _match(self, gains: Tensor) -> tuple[Match, Tensor]:
        """From each signature's log likelihood ratio. Also the mean departures (..., values)."""
        gains = gains.unflatten(-1, (SIZES, -1))
        # Flooring the exponents keeps out subnormal numbers, which are very slow.
        best = gains.amax(-2, keepdim=True)
        shares = (gains - best).clamp_(min=-20).exp_()
        total = shares.sum(-2)
        log_odds = best[..., 0, :] + (total / SIZES).log() + self.prior_log_odds
        chances = nn.functional.pad(log_odds, (1, 0)).log_softmax(-1).clamp(min=-20).exp()
        explained = (shares * (chances[..., 1:] / total)[..., None, :]).flatten(-2)
        scores = (shares * self.sizes[:, None]).sum(-2) / total
        return Match(log_odds, scores), explained @ self.signatures


def compressed(values: Tensor) -> Tensor:
    """Small values as they are, and large ones by their logarithm."""
    return LINEAR_REACH * (1 + values.abs() / LINEAR_REACH).log().copysign(values)


def against_best(log_odds: Tensor) -> Tensor:
    """Compressed log odds (..., 1 + unknowns) of no change and of each cause, against the best."""
    each = nn.functional.pad(log_odds, (1, 0))
    return compressed(each - each.amax(-1, keepdim=True))


def _for_each_value(noise: Tensor, width: int) -> Tensor:
    """Both noises (..., 2, modes) -> (..., modes × width), each mode's frequency first."""
    frequency, shape = noise[..., None].unbind(-3)
    return torch.cat([frequency, shape.expand(*shape.shape[:-1], width - 1)], -1).flatten(-2)
