"""Diagnosis with every draw solved: for a model that is taken as exact, or a uniform prior."""

from collections.abc import Iterator

import numpy as np
import torch

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.fit_check import POOR_FIT, explain_misfit, p_value_of
from copula_vae.inference.diagnosis.inference import (
    OTHER_PEAK,
    UNTRAINED,
    Answer,
    Inference,
    Posterior,
    fell_short,
)
from copula_vae.inference.diagnosis.result import Status
from copula_vae.inference.monitoring.chart import p_change
from copula_vae.inference.sampling.refinement import network_alone, refine
from copula_vae.inference.sampling.target import Draws, Target
from copula_vae.physics.causes.further import UNEXPLAINED
from copula_vae.physics.solvers.solver import Modes

NETWORK_DRAWS = 4000
LEAST_ESS = 10  # a smaller sample says nothing; an untrained network's has a size of one or two


class ExactInference(Inference):
    def fitted(self, best: Array) -> Modes:
        cases = self.prepared.cases.with_spares()
        modes = cases.likelihood().turned(cases.bridge.modes_at(torch.from_numpy(best)[:, None]))
        return Modes(*(part[:, 0, : self.trained.n_modes] for part in modes))

    def _posteriors(
        self, rows: Indices, ess: int | None, rng: np.random.Generator, samples: int
    ) -> Iterator[Posterior]:
        cases = self.prepared.cases.select(rows).with_spares()
        target = Target(cases.bridge, self._for_network(rows), likelihood=cases.likelihood())
        if ess is not None:
            for case, draws in enumerate(refine(self.encoder, target, ess, rng, samples=samples)):
                answer = self._answer(target, case, draws, ess)
                yield Posterior(draws.z, draws.weights, answer, draws.samples)
            return
        assert self.encoder is not None
        for case, (z, check) in enumerate(network_alone(self.encoder, target, NETWORK_DRAWS, rng)):
            answer = self._answer(target, case, check, None)._replace(ess=np.nan)
            yield Posterior(z, np.full(len(z), 1 / len(z)), answer)

    def _answer(self, target: Target, case: int, draws: Draws, ess: int | None) -> Answer:
        free, p_changed = target.likelihood.degrees_of_freedom[case], None
        p_value = p_value_of(draws.chi_square, draws.weights, free)
        best = draws.z[draws.log_density.argmax()].copy()  # a view would keep every draw alive
        status, message = status_of(draws, p_value, ess)
        if status == Status.POOR_FIT:
            residuals = target.fit(case, best[None], residuals=True).residuals[0]
            message = f"No state of this bridge explains the measurement (p = {p_value:.1g}). "
            message += explain_misfit(target.bridge, residuals)
        # No state may fit, and yet the bridge may plainly differ from its baseline.
        if status != Status.OK and self.prepared.baseline:
            misfit = target.fit(case, target.bridge.unchanged_state.numpy()[None]).chi_square
            p_changed = float(p_change(misfit, np.array([free]), UNEXPLAINED)[0])
        return Answer(draws.method, draws.ess, p_value, best, status, message, p_changed)


def status_of(draws: Draws, p_value: float, ess: int | None) -> tuple[Status, str]:
    """The status, and its message unless the fit is poor. `ess` is None for the network alone."""
    if ess is None and not draws.reliable:
        return Status.UNRELIABLE, UNTRAINED
    if ess is None and draws.ess < LEAST_ESS:
        return Status.UNRELIABLE, (
            f"The physics does not bear out the network's answer: its {len(draws.z):,} draws have "
            f"an effective size of {draws.ess:.0f}. Leave refinement on, or train for longer."
        )
    if draws.misses_peak:
        return Status.UNRELIABLE, OTHER_PEAK
    # Draws that missed the posterior fit badly whatever the data, so they cannot show a poor fit.
    if p_value < POOR_FIT and (draws.reliable or draws.fits_nowhere):
        return Status.POOR_FIT, ""
    if ess is not None and not draws.reliable:
        return Status.UNRELIABLE, fell_short(draws.ess, ess)
    return Status.OK, ""
