"""Draws from a mixture of Gaussian copulas, with their densities under it and under the prior."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import softplus

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.posterior.copula_mixture import CopulaMixture
from copula_vae.posterior.prior_scores import CELLS, REACH, STEP
from copula_vae.sampling.mixture_correction import Correction
from copula_vae.solvers.kernel.cache import compiled

WIDER = 2.5  # times the spread of the changed unknowns' scores, in a defensive draw
LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class MixtureDraws(NamedTuple):
    z: Array  # (cases, draws, unknowns)
    log_proposal: Array  # (cases, draws)
    log_prior: Array


@torch.no_grad()
def draw_mixture(
    q: CopulaMixture,
    count: int,
    rng: np.random.Generator,
    defensive: float = 0.0,
    corrections: Sequence[Correction] = (),
) -> MixtureDraws:
    """`count` draws for each of q's cases.

    A `defensive` share of them is spread wider. Half that share takes its leading cause from the
    prior, so that causes which the network rules out are still tried. Any `corrections` are one
    for each case.
    """
    table = q.head.scores
    chances = table.chances.numpy()
    by_prior = np.r_[np.prod(1 - chances), chances]
    log_weights = q.patterns.log_weights
    log_odds = q.patterns.log_odds(torch.arange(len(chances)).expand(len(log_weights), -1))
    if corrections:
        tilt, offset, factor, shift = torch.from_numpy(np.array(corrections)).float().unbind(1)
        log_weights = log_weights - softplus(log_odds).sum(-1)
        log_odds = log_odds + tilt[:, None]
        log_weights = log_weights + softplus(log_odds).sum(-1)
    weights = log_weights.double().softmax(-1)
    weights = weights.lerp(torch.from_numpy(by_prior / by_prior.sum()), defensive / 2)
    offsets = weights.log().float() - softplus(log_odds).sum(-1)

    size = len(weights), count, len(chances)
    which, log_proposal = np.empty(size[:2], np.intp), np.empty(size[:2])
    distinct: list[torch.Tensor] = []
    tags = rng.random(len(chances))  # their sum tells one pattern from another
    for case, rates in enumerate(log_odds.sigmoid().numpy()):
        marks = (np.arange(count) + rng.random()) / count
        leaders = weights[case].numpy().cumsum()[:-1].searchsorted(marks)
        changed = rng.random(size[1:], np.float32) < rates[leaders]
        _, first, own = np.unique(changed @ tags, return_index=True, return_inverse=True)
        which[case] = own + sum(map(len, distinct))
        distinct.append(torch.from_numpy(changed[first]))
        each = distinct[-1].float() @ log_odds[case].T + offsets[case]
        log_proposal[case] = each.logsumexp(-1).numpy()[own]

    cases = torch.repeat_interleave(torch.tensor(list(map(len, distinct))))
    flags = torch.cat(distinct)
    gaussian, sides = q.given(flags, cases), flags.numpy()
    if corrections:
        mean, log_scale, _ = gaussian
        gaussian = gaussian._replace(
            mean=torch.where(flags, offset[cases] + factor[cases] * mean, mean + shift[cases]),
            log_scale=log_scale - flags * factor[cases].log(),
        )
    log_proposal += gaussian.log_det.numpy()[which]
    log_prior = (sides @ np.log(chances / (1 - chances)) + np.log1p(-chances).sum())[which]
    shrinks = 1 / (1 + gaussian.stretches.square().sum(-1))
    parts = gaussian.mean, (-gaussian.log_scale).exp(), gaussian.stretches, shrinks
    noise, z = rng.standard_normal(size, np.float32), np.empty(size)
    is_wide = rng.random(size[:2]) < defensive
    arrays = (part.contiguous().numpy() for part in (*parts, table.knots, table.log_slopes))
    _transport(noise, is_wide, defensive, which, sides, *arrays, z, log_proposal, log_prior)
    return MixtureDraws(z, log_proposal, log_prior)


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def _transport(
    noise: Array,
    is_wide: Mask,
    wide_share: float,
    which: Indices,
    changed: Mask,
    mean: Array,
    sd: Array,
    stretches: Array,
    shrinks: Array,
    knots: Array,
    log_slopes: Array,
    z: Array,
    log_proposal: Array,
    log_prior: Array,
) -> None:
    """Take `noise` to `z` through the Gaussian `which` of each draw, and add to both densities."""
    n = z.shape[2]
    for c in range(z.shape[0]):
        for d in range(z.shape[1]):
            k, e = which[c, d], noise[c, d]
            usual = other = count = 0.0
            for i in range(n):
                if changed[k, i]:
                    e[i] *= WIDER if is_wide[c, d] else 1.0
                    other += e[i] * e[i]
                    count += 1
                else:
                    usual += e[i] * e[i]
            log_noise = np.logaddexp(
                np.log(1 - wide_share) - other / 2,
                np.log(wide_share) - count * np.log(WIDER) - other / (2 * WIDER**2),
            )
            for r in range(stretches.shape[1] - 1, -1, -1):
                along = np.float32(0)
                for i in range(n):
                    along += stretches[k, r, i] * e[i]
                along *= shrinks[k, r]
                for i in range(n):
                    e[i] -= along * stretches[k, r, i]
            squares, volume = 0.0, n * LOG_ROOT_2PI
            for i in range(n):
                score, side = mean[k, i] + sd[k, i] * e[i], np.uint64(changed[k, i])
                place = (score + REACH) / STEP
                place = min(place, CELLS - 1e-9) if place > 0 else 0.0
                cell = np.uint64(place)
                start, end = knots[i, side, cell], knots[i, side, cell + np.uint64(1)]
                z[c, d, i] = start + (place - cell) * (end - start)
                squares += score * score
                volume += log_slopes[i, side, cell]
            log_proposal[c, d] += log_noise - usual / 2 - volume
            log_prior[c, d] -= squares / 2 + volume
