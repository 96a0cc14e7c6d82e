"""The chains draw from the posterior that the likelihood states."""

from itertools import combinations

import numpy as np
from scipy import stats

from copula_vae.inference.averaging.chains import NEIGHBOURS, run_chains
from copula_vae.inference.averaging.discrepancy import DISCREPANCY
from copula_vae.inference.averaging.likelihood import Whitened
from copula_vae.inference.averaging.search import search
from copula_vae.inference.averaging.survey import Survey
from copula_vae.inference.diagnosis.preparation import prepare
from copula_vae.physics.causes.further import UNEXPLAINED


def test_they_agree_with_a_sum_over_every_set_of_causes(girder, measured, survey):
    bridge = girder(zones=2, changes="none", sensors=[6, 12, 18], modes=2)
    later, baseline = (measured(*survey(bridge, z)) for z in ([[0.9, 1]], [[1, 1]] * 10))
    prepared = prepare(bridge, later, baseline, pool=False)
    misses, errors = prepared.cases.misses()
    cells = prepared.table.cells
    cells = cells.select(np.flatnonzero(cells.log_odds > np.quantile(cells.log_odds, 0.85)))
    own = Survey(prepared.table, misses, 0, errors[0], cells, is_raw=False)
    whitened, rng = Whitened(own), np.random.default_rng(0)
    chains = run_chains(whitened, search(whitened), 4000, rng)

    # a is summed over a fine grid, and a cause's size is integrated out as a normal's.
    sizes, discrepancy = np.geomspace(0.01, 40, 25), own.discrepancy
    edges = np.r_[0, np.sqrt(sizes[1:] * sizes[:-1]), np.inf]
    weights = np.zeros((3, 2))  # by unknown (and none), with no other or with another
    kept = [k for k in whitened.kept if own.unknown[k] < 2]
    for members in ([*each] for count in range(3) for each in combinations(kept, count)):
        if len({*own.unknown[members]}) < len(members):
            continue
        effects = own.effects[members].astype(float)
        spread = own.covariance + (effects.T * own.sd[members] ** 2) @ effects
        scale = DISCREPANCY.share * np.sqrt(own.squares[members].sum() + 1e-9)
        prior = np.diff(stats.weibull_min(4, scale=scale).cdf(edges))
        density = sum(
            chance
            * stats.multivariate_normal.pdf(own.misses, effects.sum(0), spread + a**2 * discrepancy)
            for a, chance in zip(sizes, prior, strict=True)
            if chance > 1e-3
        )
        weights[own.unknown[members] if members else 2, len(members) // 2] += density * np.exp(
            own.log_odds[members].sum()
        )
    weights[:, 1] *= NEIGHBOURS
    total = weights[:, 0].sum() + weights[0, 1]

    is_listed = ~whitened.roots.is_unexplained[chains.states[:, 0]]
    unknowns = np.r_[whitened.unknown, -9][chains.states[is_listed, 1:]]
    found = [(unknowns == zone).any(1).mean() for zone in range(2)]
    assert 0.1 < found[0] < 0.98  # or the case would test little
    np.testing.assert_allclose(found, weights[:2].sum(1) / total, atol=0.04)
    assert is_listed.mean() > 1 - 10 * UNEXPLAINED
