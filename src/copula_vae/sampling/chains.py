"""Runs each particle of a posterior on as a chain, and keeps all its steps as draws."""

import math
from collections.abc import Mapping

import numpy as np

from copula_vae.arrays import Array
from copula_vae.sampling.annealing import Start
from copula_vae.sampling.mixing import worth
from copula_vae.sampling.prior_table import PriorTable
from copula_vae.sampling.swarm import Swarm
from copula_vae.sampling.target import Draws, Target

DRAWS_PER_ESS = 1.5  # the least that is ever needed; the first check waits for them
MARGIN = 1.1  # on the number of steps that seems needed
MOST_STEPS, MOST_DRAWS_PER_ESS = 48, 64
PATIENCE = 10  # steps, after which chains give up if they would need twice the most
MIRROR_EVERY = 8  # steps


def run_chains(
    target: Target, starts: Mapping[int, Start], ess: float, rng: np.random.Generator
) -> dict[int, Draws]:
    """Draws worth `ess` for each case, or else marked as not reliable."""
    swarm = Swarm(target, np.array(list(starts)), np.stack([s.z for s in starts.values()]), rng)
    chains = {case: _Chains(start, ess) for case, start in starts.items()}
    found = {}
    last = min(MOST_STEPS, math.ceil(MOST_DRAWS_PER_ESS * ess / swarm.count))
    for step in range(last + 1):
        record = np.dstack(swarm.particles[:3])
        for case, points in zip(swarm.cases.tolist(), record, strict=True):
            if chains[case].add(points, is_last=step == last):
                found[case] = chains.pop(case).draws(target, swarm.table)
        if not chains:
            break
        swarm.keep_cases(np.array([case in chains for case in swarm.cases]))
        if step % MIRROR_EVERY == 0:
            swarm.mirror()
        swarm.move(np.ones(len(swarm.cases)))
    return found


class _Chains:
    """One case's start and steps: each particle's coordinates, log likelihood and χ²."""

    def __init__(self, start: Start, goal: float) -> None:
        self.start, self.goal, self.ess = start, goal, 1.0
        self.steps: list[Array] = []
        self.planned = math.ceil(DRAWS_PER_ESS * goal / len(start.z))

    def add(self, points: Array, is_last: bool) -> bool:
        """Keep one more step. Is that the end?"""
        self.steps.append(points)
        taken = len(self.steps) - 1
        if taken < self.planned and not is_last:
            return False
        self.ess, is_settled = worth(np.stack(self.steps)[..., :-1], self.start.excess)
        if not is_settled:  # as when a better peak was found late: the early steps are burn-in
            self.ess, self.steps = 1.0, self.steps[min(taken // 2 + 1, taken - 1) :]
            return is_last
        needed = MARGIN * taken * self.goal / self.ess
        self.planned = math.ceil(min(needed, 2 * taken))
        return self.ess >= self.goal or is_last or (taken > PATIENCE and needed > 2 * MOST_STEPS)

    def draws(self, target: Target, table: PriorTable) -> Draws:
        points = np.concatenate(self.steps[1:])
        z, (log_likelihood, chi_square) = table.convert(points[:, :-2]), points[:, -2:].T
        ess = min(self.ess, len(z)) if self.start.arrived else 1.0
        return Draws(
            z,
            np.full(len(z), 1 / len(z)),
            target.log_prior(z) + log_likelihood,
            chi_square.copy(),
            self.start.log_evidence,
            ess,
            "smc",
            reliable=ess >= self.goal,
        )
