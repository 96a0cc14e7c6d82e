"""What the encoder of a mixture of copulas sees: residuals, and how well each cause fits them."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.special import ndtri

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.departures import Departures
from copula_vae.physics.observation.noise import NoiseModel, Observation
from copula_vae.physics.unknowns.effects import Following
from copula_vae.vae.laplace import Laplace, Precision
from copula_vae.vae.prior_scores import CELLS, PriorScores

SIZES = 12  # equally likely sizes of each change
FIRST_SIZE_SD = 0.5  # as a share: a second cause may have biased the size of the first this much
LINEAR_REACH = 6.0  # larger log odds are little to go by, as no one cause explains several


class Match(NamedTuple):
    """Of each cause on its own, all (..., unknowns)."""

    log_odds: Tensor  # against no change
    score: Tensor  # the posterior mean of its size


class Matched(NamedTuple):
    first: Match
    second: Match  # to the residual of the first
    again: Match  # the first, refitted to the residual of the second
    residuals: Tensor  # (..., values): the departures from a sound bridge's mean
    precision: Precision

    def select(self, rows: Tensor) -> "Matched":
        """Of these measurements, where there is one axis of them."""
        first, second, again = (Match(odds[rows], score[rows]) for odds, score in self[:3])
        precision = Precision(*(part[rows] for part in self.precision))
        return Matched(first, second, again, self.residuals[rows], precision)

    def guess(self, changed: Tensor) -> tuple[Tensor, Tensor]:
        """The scores (..., unknowns) of those that have `changed`, and each one's best log odds."""
        leader = self.first.log_odds.masked_fill(~changed, -1e30).argmax(-1, keepdim=True)
        first = torch.where(changed.sum(-1, keepdim=True) > 1, self.again.score, self.first.score)
        scores = self.second.score.scatter(-1, leader, first.gather(-1, leader)) * changed
        return scores, torch.maximum(self.first.log_odds, self.second.log_odds)


class FilterOutput(NamedTuple):
    """The network's input, and the matches that its output corrects."""

    features: Tensor  # (..., size)
    matched: Matched


class MatchedFilter(nn.Module):
    """Matching pursuit (Mallat and Zhang, 1993) of two causes, among all at every size.

    It weighs each value by its own noise, so the network need not learn that for every gap.
    """

    def __init__(self, bridge: Bridge, spares: int = 0) -> None:
        super().__init__()
        self._bridge, self.departures = bridge, Departures(bridge, spares)
        n, values = len(bridge.unknowns), bridge.n_modes * (1 + len(bridge.sensors))
        self.size = 3 * values + 2 * bridge.n_modes + 6 * n + 1
        # The effect on the departures of each change, at each size.
        self.signatures = nn.Buffer(torch.zeros(SIZES * n, values, dtype=torch.float32))
        self.laplace = Laplace(n, values)
        sizes, chances = (
            (torch.arange(SIZES) + 0.5) / SIZES,
            PriorScores(bridge.joint_prior).chances,
        )
        self.sizes = nn.Buffer(ndtri(sizes).float(), persistent=False)  # as scores
        self.stated = nn.Buffer(NoiseModel(bridge).levels.float(), persistent=False)  # (2, modes)
        self.prior_log_odds = nn.Buffer(chances.logit().float(), persistent=False)

    @torch.no_grad()
    def fit(
        self, observation: Observation, built: Bridge | None = None, measured: Tensor | None = None
    ) -> None:
        """Solve the signatures of the bridge as `built`, whose healthy shapes were `measured`."""
        bridge = built or self._bridge
        table = PriorScores(bridge.joint_prior)
        # A part that follows another's loss is held at its mean, as it alters that signature.
        follows = torch.tensor([isinstance(each.effect, Following) for each in bridge.unknowns])
        usual = torch.where(follows, bridge.joint_prior.mean, table.knots[:, 0, CELLS // 2])
        self.departures.refer_to(bridge, measured)
        wide = bridge.with_spare_modes(self.departures.spares)

        def departures(states: Tensor) -> Tensor:
            modes = self.departures.without_spares(wide.modes_at(states.flatten(0, -2)))
            return self.departures(modes).nan_to_num(0.0).reshape(*states.shape[:-1], -1)

        changed = departures(table.each_alone(usual, self.sizes, changed=True))
        self.signatures.copy_((changed - departures(usual[None])).transpose(0, 1).flatten(0, 1))
        stated = _for_each_value(self.stated, 1 + len(bridge.sensors))
        self.laplace.fit(table, usual, departures, stated)

    def forward(self, observation: Observation) -> FilterOutput:
        departures = self.departures(observation).float()
        noise = torch.stack(observation[2:], -2).float()
        sd, stated = (_for_each_value(each, departures.shape[-1]) for each in (noise, self.stated))
        is_missing = departures.isnan().flatten(-2)
        # The clamp keeps the network's answer finite on a measurement of something else.
        residuals = (departures.flatten(-2) - self.laplace.centre).nan_to_num(0.0).clamp(-3, 3)
        precision = self.laplace.precision(sd, is_missing)
        first, second, again = self._pursue(residuals, precision)
        ranks = against_best(first.log_odds)
        features = [
            compressed(residuals * precision.weights.sqrt()) / 2,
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
        return FilterOutput(
            torch.cat(features, -1), Matched(first, second, again, residuals, precision)
        )

    def _pursue(self, residuals: Tensor, precision: Precision) -> tuple[Match, Match, Match]:
        def weighted(values: Tensor) -> Tensor:
            return precision.times(values[..., None, :])[..., 0, :]

        lengths = precision.weights @ self.signatures.T**2
        for direction in precision.root.unbind(-2):
            along = direction @ self.signatures.T
            lengths.addcmul_(along, along, value=-1)
        gains = weighted(residuals) @ self.signatures.T - lengths / 2
        first, one = self._match(gains)
        # The first cause's size stays free while the second is sought.
        pull = weighted(one)
        spread = (FIRST_SIZE_SD**-2 + (one * pull).sum(-1, keepdim=True)).rsqrt()
        overlaps = pull @ self.signatures.T
        along = spread * ((residuals - one) * pull).sum(-1, keepdim=True)
        second, other = self._match(
            gains + overlaps * (overlaps * spread**2 / 2 - along * spread - 1)
        )
        again, _ = self._match(gains - weighted(other) @ self.signatures.T)
        return first, second, again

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
