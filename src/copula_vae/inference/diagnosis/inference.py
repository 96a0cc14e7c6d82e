"""From prepared measurements to their posteriors, a batch at a time."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.baseline import carry
from copula_vae.inference.diagnosis.change_test import UsualScatter
from copula_vae.inference.diagnosis.fit_check import POOR_FIT, FitCheck, check_fit
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.targets import Targets
from copula_vae.inference.sampling import refinement
from copula_vae.inference.sampling.target import Draws, Target
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.encoder import Encoder

NETWORK_DRAWS = 4000
MIXTURE_DRAWS = 400  # for long series; a probability then has a standard error of 0.025 at most
VALUES_PER_BATCH = 2**23  # of the errors that a batch's likelihood allows for: 64 MB
MAX_BATCH = 1024
WIDENED_TOGETHER = 32  # answers held back, so that the poor fits among them share a second run


class Posterior(NamedTuple):
    """One measurement's answer."""

    states: Array  # (draws, unknowns)
    weights: Array  # (draws,)
    exact: Draws  # the same, unless the answer is the network's alone, or is widened
    check: FitCheck
    is_widened: bool = False  # by the check's `excess_noise`

    @property
    def fits_poorly(self) -> bool:
        """Draws that missed the posterior fit badly whatever the data, so they cannot show this."""
        return self.check.p_value < POOR_FIT and (self.exact.reliable or self.exact.fits_nowhere)


class Inference:
    """Draws for each of the `prepared` measurements. `encoder` was trained for `trained`."""

    def __init__(self, prepared: Prepared, trained: Bridge, encoder: Encoder | None) -> None:
        self.prepared, self.trained, self.encoder = prepared, trained, encoder
        self.cases = prepared.cases.with_spares()
        self.bridge = self.cases.bridge
        self._as_built = prepared.baseline.as_built if prepared.baseline else None
        self._targets = Targets(self.bridge, trained.n_modes, self._as_built)

    def posteriors(
        self, ess: int | None, rng: np.random.Generator, chosen: list[int] | None = None
    ) -> Iterator[Posterior]:
        """Of all rows, or the `chosen`: refined to `ess`, or with None the network's alone."""
        sensors, unknowns = len(self.bridge.sensors), len(self.bridge.unknowns)
        values = max(sensors, unknowns) * self.bridge.n_modes * (1 + sensors)
        size = min(max(1, VALUES_PER_BATCH // values), MAX_BATCH)
        wanted = torch.arange(len(self.cases)) if chosen is None else torch.tensor(chosen)
        for rows in wanted.split(size) if len(wanted) else ():
            target = self._target(rows)
            if ess is None:
                yield from self._by_network(target, rng)
                continue
            answers = enumerate(refinement.refine(self.encoder, target, ess, rng))
            for some in rows.split(WIDENED_TOGETHER):
                found = [
                    Posterior(draws.z, draws.weights, draws, check_fit(target, case, draws))
                    for case, draws in islice(answers, len(some))
                ]
                yield from self._widened(found, some, ess, rng)

    def p_differs(self, row: int) -> float:
        """The probability that a measurement differs from the baseline, whatever the cause."""
        return float(self._scatter.p_differs(self.cases.select([row]).likelihood())[0])

    def fitted(self, states: Array) -> Modes:
        """The modes (n, ...) of each measurement's state, with close ones turned to face it."""
        likelihood = Likelihood(self.bridge, self.cases.observation, self.cases.joined)
        modes = likelihood.turned(self.bridge.modes_at(torch.from_numpy(states)[:, None]))
        return Modes(*(part[:, 0, : self.trained.n_modes] for part in modes))

    @cached_property
    def _scatter(self) -> UsualScatter:
        return UsualScatter(self.bridge)

    def _by_network(self, target: Target, rng: np.random.Generator) -> Iterator[Posterior]:
        assert self.encoder is not None
        answers = refinement.network_alone(self.encoder, target, draws_alone(self.encoder), rng)
        for case, (states, draws) in enumerate(answers):
            weights = np.full(len(states), 1 / len(states))
            yield Posterior(states, weights, draws, check_fit(target, case, draws))

    def _widened(
        self, found: list[Posterior], rows: Tensor, ess: int, rng: np.random.Generator
    ) -> list[Posterior]:
        """Poor fits sampled again, with noise as large as the misfit. They keep their fit check."""
        poor = [i for i, each in enumerate(found) if each.fits_poorly]
        if not poor or not self.bridge.prior.model_error:
            return found
        factors = torch.tensor([found[i].check.excess_noise for i in poor], dtype=torch.float64)
        cases = self.cases.select(rows[poor]).widened(*factors.T[..., None])
        again = refinement.refine(None, self._targets(cases), ess, rng)
        for i, draws in zip(poor, again, strict=True):
            found[i] = found[i]._replace(states=draws.z, weights=draws.weights, is_widened=True)
        return found

    def _target(self, rows: Tensor) -> Target:
        rough = self.prepared.rough
        target = self._targets(self.cases.select(rows), rough and rough.select(rows.numpy()))
        if self.encoder is None:
            return target
        if not self.encoder.settings.model_error:  # it would misread noise that it never saw
            target.observation = self.prepared.observation.select(rows)
        if self._as_built and self.prepared.bridge.unknowns != self.trained.unknowns:
            target.observation = self._carried(target.observation, rows)
        return target

    def _carried(self, observation: Observation, rows: Tensor) -> Observation:
        """The same change, to the bridge that the network knows: as drawn, or as once built."""
        ends = self.prepared.bridge.healthy_modes(), self.trained.healthy_modes()
        groups, joined = SensorGroups(self.trained), self.prepared.joined[rows]
        return Observation(*carry(groups, Modes(*observation[:2]), *ends, joined), *observation[2:])


def draws_alone(encoder: Encoder) -> int:
    """How many draws make the network's own answer."""
    return MIXTURE_DRAWS if encoder.settings.posterior == "copula_mixture" else NETWORK_DRAWS
