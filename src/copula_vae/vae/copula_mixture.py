"""A mixture of Gaussian copulas, with one for each pattern of changed unknowns.

Rare causes give a posterior a peak for each explanation, which no one copula can hold. So
q(z) = q(s) q(u | s) |du/dz|, where s says which unknowns are changed, and u are their scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, softplus

from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.vae.laplace import Laplace, LaplaceFit
from copula_vae.vae.marginals import log_normal
from copula_vae.vae.matched_filter import Matched, against_best, compressed
from copula_vae.vae.prior_scores import PriorScores

STRETCHES = 4  # directions in which the data tie the scores together
PAIR_RANK = 3  # of the table of how one cause alters the odds of another
MAX_LEADERS = 8  # `log_prob` is exact for so many changes, and a lower bound for more
CERTAIN = 40.0  # log odds
FIRST_WEIGHTS = 0.3  # on PyTorch's own, so that training starts near the matched filter's answer


class Patterns(NamedTuple):
    """q(s), a mixture of independent Bernoullis: one for no change, and one led by each cause."""

    log_weights: Tensor  # (..., 1 + unknowns)
    following: Tensor  # (..., unknowns): each one's log odds, whichever other leads
    pairs: Tensor  # (unknowns, unknowns): what a leader adds to those
    left: Tensor  # (..., PAIR_RANK, unknowns): with `right`, what it adds for this measurement
    right: Tensor

    def log_odds(self, leaders: Tensor) -> Tensor:
        """(..., 1 + count, unknowns): with no change, and with each of `leaders` (..., count)."""
        is_own = leaders[..., None] == torch.arange(len(self.pairs), device=leaders.device)
        found = self.following[..., None, :] + is_own.float() @ self.pairs
        for left, right in zip(self.left.unbind(-2), self.right.unbind(-2), strict=True):
            found = found + left.gather(-1, leaders)[..., None] * right[..., None, :]
        return pad(found.masked_fill(is_own, CERTAIN), (0, 0, 1, 0), value=-CERTAIN)

    def every_log_odds(self) -> Tensor:
        """(..., 1 + unknowns, unknowns): `log_odds` with each unknown as the leader."""
        everyone = torch.arange(len(self.pairs), device=self.pairs.device)
        return self.log_odds(everyone.expand_as(self.following))

    def chances(self) -> Tensor:
        """The probability (..., unknowns) that each has changed."""
        return (self.log_weights.softmax(-1)[..., None] * self.every_log_odds().sigmoid()).sum(-2)

    def tilted(self, shifts: Tensor) -> "Patterns":
        """q(s) exp(s · shifts), normalised: as if the prior's log odds had moved by `shifts`."""
        before = self.every_log_odds()
        gains = (softplus(before + shifts[..., None, :]) - softplus(before)).sum(-1)
        log_weights = (self.log_weights + gains).log_softmax(-1)
        return self._replace(log_weights=log_weights, following=self.following + shifts)

    def log_prob(self, changed: Tensor) -> Tensor:
        """Of `changed` (..., unknowns). It sums the components that can give that pattern."""
        leaders = changed.float().topk(min(MAX_LEADERS, len(self.pairs))).indices
        log_odds = self.log_odds(leaders)
        each = (changed[..., None, :] * log_odds - softplus(log_odds)).sum(-1)
        return (self.log_weights.gather(-1, pad(leaders + 1, (1, 0))) + each).logsumexp(-1)


class Gaussian(NamedTuple):
    """q(u | s). Centring, scaling, and then e + w (w·e) for each stretch w, make u standard."""

    mean: Tensor  # (..., unknowns)
    log_scale: Tensor  # (..., unknowns)
    stretches: Tensor  # (..., STRETCHES, unknowns)

    @property
    def log_det(self) -> Tensor:
        return self.log_scale.sum(-1) + self.stretches.square().sum(-1).log1p().sum(-1)

    def scores(self, noise: Tensor) -> Tensor:
        """Map standard normal `noise` (..., unknowns) to scores."""
        for stretch in reversed(self.stretches.unbind(-2)):
            along = (stretch * noise).sum(-1, keepdim=True)
            noise = noise - stretch * along / (1 + stretch.square().sum(-1, keepdim=True))
        return self.mean + noise * (-self.log_scale).exp()

    def log_prob(self, scores: Tensor) -> Tensor:
        noise = (scores - self.mean) * self.log_scale.exp()
        for stretch in self.stretches.unbind(-2):
            noise = noise + stretch * (stretch * noise).sum(-1, keepdim=True)
        return log_normal(noise).sum(-1) + self.log_det


class Targets(NamedTuple):
    """The targets of a training step: a state for each measurement, and its Laplace fit."""

    changed: Tensor  # (..., unknowns), like the next two
    scores: Tensor
    guess: Tensor
    fit: LaplaceFit
    log_slope: Tensor  # (...,): of the state, by its scores


def targets_of(value: Tensor, table: PriorScores, matched: Matched, laplace: Laplace) -> Targets:
    changed, scores, log_slopes = table(value.double())
    return Targets(changed, scores.float(), *_fitted(changed, matched, laplace), log_slopes.sum(-1))


def _fitted(changed: Tensor, matched: Matched, laplace: Laplace) -> tuple[Tensor, LaplaceFit]:
    guess, rank = matched.guess(changed)
    return guess, laplace(matched.residuals, matched.precision, changed, guess, rank)


@dataclass(frozen=True)
class CopulaMixture:
    """The posteriors of some measurements. `sampling/mixture_draws.py` draws from them."""

    head: "MixtureHead"
    patterns: Patterns
    context: Tensor  # (..., width)
    matched: Matched
    laplace: Laplace

    def log_prob(self, value: Tensor) -> Tensor:
        """Of one state (..., unknowns) for each measurement."""
        targets = targets_of(value, self.head.scores, self.matched, self.laplace)
        return torch.add(*self.log_probs(targets))

    def log_probs(self, state: Targets) -> tuple[Tensor, Tensor]:
        """log q(s) and log q(z | s)."""
        gaussian = self.head.corrected(self.context, state.changed, state.guess, state.fit)
        given = gaussian.log_prob(state.scores) - state.log_slope
        return self.patterns.log_prob(state.changed), given

    def given(self, changed: Tensor, cases: Tensor | None = None) -> Gaussian:
        """q(u | s) for a pattern (..., unknowns) of each measurement, or of each of `cases`."""
        context = self.context if cases is None else self.context[cases]
        matched = self.matched if cases is None else self.matched.select(cases)
        return self.head.corrected(context, changed, *_fitted(changed, matched, self.laplace))


class MixtureHead(nn.Module):
    """Hidden features (..., width) -> a `CopulaMixture`.

    Its patterns are a correction to the matched filter, and its Gaussians one to the Laplace
    approximation. It is trained on cases whose changes have `odds` times the prior's. Out of
    training mode, that is undone exactly, by prior correction (King and Zeng, 2001).
    """

    def __init__(self, prior: JointPrior, values: int, width: int, odds: Sequence[float]) -> None:
        super().__init__()
        n = len(prior)
        self.scores = PriorScores(prior)
        self.log_odds = nn.Buffer(torch.tensor(odds or [1.0] * n).log(), persistent=False)
        self.patterns = nn.Linear(width, (2 + 2 * PAIR_RANK) * n)
        self.pairs = nn.Parameter(torch.zeros(n, n))
        self.trust = nn.Parameter(torch.full((2, n), 0.7))  # in each round of the filter
        self.context = nn.Linear(width, width)
        self.of_pattern = nn.Linear(4 * n + values + 1, width)
        last = nn.Linear(width, 2 * (2 + STRETCHES) * n + 3)
        self.gaussian = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)
        for layer in (self.patterns, last):
            layer.weight.data *= FIRST_WEIGHTS

    def forward(self, hidden: Tensor, matched: Matched, laplace: Laplace) -> CopulaMixture:
        outputs = self.patterns(hidden).unflatten(-1, (2 + 2 * PAIR_RANK, -1))
        leading, following, left, right = outputs.split([1, 1, PAIR_RANK, PAIR_RANK], -2)
        ranks = against_best(matched.first.log_odds)
        leading = leading[..., 0, :] + self.trust[0] * (ranks[..., 1:] - ranks[..., :1])
        prior = self.scores.chances.logit().float()
        beside = compressed(matched.second.log_odds - prior)
        following = following[..., 0, :] + self.trust[1] * beside
        log_weights = pad(leading, (1, 0)).log_softmax(-1)
        patterns = Patterns(log_weights, following + prior, self.pairs, left, right)
        if not self.training:
            patterns = patterns.tilted(-self.log_odds)
        return CopulaMixture(self, patterns, self.context(hidden), matched, laplace)

    def corrected(
        self, context: Tensor, changed: Tensor, guess: Tensor, fit: LaplaceFit
    ) -> Gaussian:
        """q(u | s), from the filter's `guess` of the scores and the `fit` that began there."""
        log_sd = fit.sd.log()
        given = changed, guess, fit.mean * changed, log_sd / 2, fit.residuals / 2, fit.excess.log()
        outputs = self.gaussian(context + self.of_pattern(torch.cat(given, -1)))
        each, trust = outputs.split([outputs.shape[-1] - 3, 3], -1)
        if_changed, if_usual = each.unflatten(-1, (2, 2 + STRETCHES, -1)).unbind(-3)
        own = torch.where(changed[..., None, :], if_changed, if_usual)
        # Large changes do not add, so the network says how far to follow the fit.
        in_usual, in_sizes, in_sds = (1 + trust).split(1, -1)
        mean = torch.where(changed, guess + in_sizes * (fit.mean - guess), in_usual * fit.mean)
        return Gaussian(
            mean + own[..., 0, :] * fit.sd.sqrt(), own[..., 1, :] - in_sds * log_sd, own[..., 2:, :]
        )
