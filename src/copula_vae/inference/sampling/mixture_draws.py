"""Draws from a mixture of Gaussian copulas, with their densities."""

import math

import numpy as np
import torch
from torch.nn.functional import softplus

from copula_vae.arrays import Array
from copula_vae.vae.copula_mixture import CopulaMixture, Gaussian
from copula_vae.vae.marginals import log_normal

WIDER = 2.5  # times the spread of the changed unknowns' scores, in a defensive draw


@torch.no_grad()
def draw_mixture(
    q: CopulaMixture, count: int, rng: np.random.Generator, defensive: float = 0.0
) -> tuple[Array, Array]:
    """States (cases, count, unknowns), and their log density (cases, count).

    A `defensive` share of them is spread wider. Half that share takes its leading cause from the
    prior, so that causes which the network rules out are still tried.
    """
    table, log_odds = q.head.scores, q.patterns.every_log_odds().double()
    by_prior = torch.cat([(1 - table.chances).prod()[None], table.chances])
    weights = q.patterns.log_weights.double().softmax(-1)
    weights = weights.lerp(by_prior / by_prior.sum(), defensive / 2)
    cases, n = len(weights), len(table.chances)
    marks = torch.from_numpy(rng.random((cases, count)))
    leaders = torch.searchsorted(weights.cumsum(-1)[:, :-1].contiguous(), marks)
    chances = log_odds.sigmoid()[torch.arange(cases)[:, None], leaders]
    changed = torch.from_numpy(rng.random(chances.shape)) < chances
    offsets = weights.log() - softplus(log_odds).sum(-1)
    log_q = (changed.double() @ log_odds.mT + offsets[:, None]).logsumexp(-1)

    # Most draws repeat a pattern, so the network sees each of a case's patterns once.
    keys = (changed.numpy() @ rng.random(n)).round(12) + n * np.arange(cases)[:, None]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    given = q.given(changed.flatten(0, 1)[first], torch.from_numpy(first // count))
    gaussian = Gaussian(*(part[which.reshape(cases, count)] for part in given))

    is_wide = torch.from_numpy(rng.random((cases, count, 1)) < defensive)
    noise = torch.from_numpy(rng.standard_normal(changed.shape, np.float32))
    noise = torch.where(changed & is_wide, WIDER * noise, noise)
    wide = torch.where(changed, log_normal(noise / WIDER) - math.log(WIDER), log_normal(noise))
    both = torch.stack([log_normal(noise).sum(-1), wide.sum(-1)], -1)
    log_q += (both + torch.tensor([1 - defensive, defensive]).log()).logsumexp(-1)
    z, log_slopes = table.states(changed, gaussian.scores(noise))
    return z.numpy(), (log_q + gaussian.log_det - log_slopes.sum(-1)).numpy()
