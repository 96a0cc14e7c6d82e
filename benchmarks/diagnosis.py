"""Refined diagnosis against emcee, at equal effective sample size."""

from collections.abc import Iterator
from functools import partial

import emcee
import numpy as np
from harness import Setup, table, timed

import copula_vae as cv
from copula_vae.arrays import Array
from copula_vae.inference.sampling.target import Target
from copula_vae.vae.data import held_out_scenarios

WALKERS = 64
STEPS = 3500  # about 50 autocorrelation times, which emcee asks for to estimate one
BURN_IN = 2  # autocorrelation times


def run(setup: Setup) -> Iterator[str]:
    model = cv.load(setup.trained_model())
    bridge = model.bridge
    test = held_out_scenarios(bridge, seed=0, count=setup.size(1000, 4))
    frequencies, shapes = (part.numpy() for part in test.observation[:2])
    model.diagnose(cv.from_arrays(frequencies[0], shapes[0], bridge))  # imports
    diagnosis, seconds = timed(partial(model.diagnose, cv.from_arrays(frequencies, shapes, bridge)))
    ours, ess = seconds / len(test.z), float(diagnosis.ess.mean())

    rows = [(f"ours, a batch of {len(diagnosis):,}", ess, ours * 1e3, "", "", "")]
    cases, steps = setup.size((5, STEPS), (1, 100))
    for name, solver in (("emcee on eigh", "eigh"), ("emcee on our solver", "auto")):
        target = Target(bridge, test.observation, solver)
        costs, taus, distances = [], [], []
        for case in range(cases):
            mean, tau, per_step = run_emcee(target, case, test.z[case].numpy(), steps)
            # Each walker gives one effective draw in τ steps.
            costs.append(per_step * tau * (BURN_IN + ess / WALKERS))
            taus.append(tau)
            distances.append(abs(mean - diagnosis.mean[case]) / diagnosis.sd[case])
        cost = np.mean(costs)
        rows.append((name, ess, cost * 1e3, cost / ours, np.mean(taus), np.max(distances)))
    header = "ESS", "ms a measurement", "times ours", "τ (steps)", "largest gap in means (sd)"
    yield table(("sampler", *header), rows)
    yield f"{diagnosis.method.count('smc')} of our {len(diagnosis):,} measurements needed SMC."


def run_emcee(target: Target, case: int, truth: Array, steps: int) -> tuple[Array, float, float]:
    """The posterior mean, the mean autocorrelation time, and the seconds that a step takes."""
    lower, upper = target.prior.lower.numpy(), target.prior.upper.numpy()

    def log_density(z: Array) -> Array:  # the prior is flat
        inside = ((z > lower) & (z < upper)).all(1)
        return np.where(inside, target.fit(case, z.clip(lower, upper)).log_likelihood, -np.inf)

    np.random.seed(case)  # emcee copies NumPy's global state
    start = truth.clip(lower + 0.01, upper - 0.01) + 1e-3 * np.random.randn(WALKERS, len(truth))
    log_density(start)
    sampler = emcee.EnsembleSampler(WALKERS, len(truth), log_density, vectorize=True)
    _, seconds = timed(partial(sampler.run_mcmc, start, steps))
    settled = steps // 10
    tau = sampler.get_autocorr_time(discard=settled, tol=0).mean()
    return sampler.get_chain(discard=settled, flat=True).mean(0), tau, seconds / steps
