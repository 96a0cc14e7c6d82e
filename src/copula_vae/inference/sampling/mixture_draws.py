"""Draws from a mixture of Gaussian copulas, with their densities under it and under the prior."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.sampling.mixture_correction import Correction
from copula_vae.inference.sampling.pattern_draws import draw_patterns
from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.vae.copula_mixture import CopulaMixture
from copula_vae.vae.prior_scores import CELLS, REACH, STEP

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
    patterns = q.patterns
    if corrections:
        tilt, offset, factor, shift = torch.from_numpy(np.array(corrections)).float().unbind(1)
        patterns = patterns.tilted(tilt)
    weights = patterns.log_weights.double().softmax(-1)
    weights = weights.lerp(torch.from_numpy(by_prior / by_prior.sum()), defensive / 2)
    which, sides, owners, of_pattern = draw_patterns(weights, patterns.every_log_odds(), count, rng)

    flags, cases = torch.from_numpy(sides), torch.from_numpy(owners)
    gaussian = q.given(flags, cases)
    if corrections:
        mean, log_scale, _ = gaussian
        gaussian = gaussian._replace(
            mean=torch.where(flags, offset[cases] + factor[cases] * mean, mean + shift[cases]),
            log_scale=log_scale - flags * factor[cases].log(),
        )
    log_proposal = (of_pattern + gaussian.log_det.numpy())[which]
    log_prior = (sides @ np.log(chances / (1 - chances)) + np.log1p(-chances).sum())[which]
    shrinks = 1 / (1 + gaussian.stretches.square().sum(-1))
    parts = gaussian.mean, (-gaussian.log_scale).exp(), gaussian.stretches, shrinks
    z = np.empty((*which.shape, len(chances)))
    noise = rng.standard_normal(z[0].size + len(z), np.float32), np.empty(len(chances), np.float32)
    is_wide = rng.random(which.shape) < defensive
    arrays = (part.contiguous().numpy() for part in (*parts, table.knots, table.log_slopes))
    _transport(*noise, is_wide, defensive, which, sides, *arrays, z, log_proposal, log_prior)
    return MixtureDraws(z, log_proposal, log_prior)


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def _transport(
    noise: Array,
    e: Array,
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
    """Take `noise` to `z` through the Gaussian `which` of each draw, and add to both densities.

    Each case reads the noise from one place further on, which gives every value to another unknown
    and saves making new ones. `e` (unknowns,) is scratch space.
    """
    n, narrow, wide = z.shape[2], np.log(1 - wide_share), np.log(wide_share)
    for c in range(z.shape[0]):
        for d in range(z.shape[1]):
            k, own = which[c, d], noise[c + d * n :]
            more = np.float32(WIDER - 1 if is_wide[c, d] else 0)
            whole = other = count = np.float32(0)
            for i in range(n):
                flag = np.float32(changed[k, i])
                e[i] = own[i] + own[i] * flag * more
                whole += e[i] * e[i]
                other += e[i] * e[i] * flag
                count += flag
            log_noise = -other / 2
            if wide_share and count:
                log_noise = np.logaddexp(
                    log_noise + narrow, wide - count * np.log(WIDER) - other / (2 * WIDER**2)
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
            log_proposal[c, d] += log_noise - (whole - other) / 2 - volume
            log_prior[c, d] -= squares / 2 + volume
