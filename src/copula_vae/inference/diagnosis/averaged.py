"""Diagnosis by the table of causes, with the model's error inferred.

A trained network shortlists the causes, and the likelihood weighs those.
"""

from collections.abc import Iterator

import numpy as np
import torch

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.averaging.draws import Drawn
from copula_vae.inference.averaging.posterior import CHANGED, NOT_AS_DRAWN, average
from copula_vae.inference.averaging.shortlist import chances_of_change, is_overlooked
from copula_vae.inference.averaging.survey import Survey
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
from copula_vae.inference.sampling.refinement import within_training
from copula_vae.parallel import map_in_order
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.solvers.solver import Modes

UNREFINED_ESS = 200  # a probability then has a standard error of 0.035 at most
LEAST_CHANCE = 0.003  # by the network, for a cause to be weighed
MOST_WRONG = 4.0  # causes: the sum of what the network's chances may be off by
WORTH_TELLING = 0.5  # the probability of an outlier


class AveragedInference(Inference):
    def fitted(self, best: Array) -> Modes:
        modes = torch.from_numpy(best).reshape(len(best), self.trained.n_modes, -1)
        return Modes(modes[..., 0].exp(), modes[..., 1:])

    def _posteriors(
        self, rows: Indices, ess: int | None, rng: np.random.Generator, samples: int
    ) -> Iterator[Posterior]:
        table, (misses, errors) = self.prepared.table, self.prepared.cases.select(rows).misses()
        assert table is not None
        widespread = CHANGED if self.prepared.cases.has_baseline else NOT_AS_DRAWN
        chances, generators = self._chances(rows, rng), rng.spawn(len(rows))
        # The network was not taught the rare changes or the further causes, so all are weighed.
        is_untaught = (table.cells.unknown >= len(table.steps)) | (table.cells.start == 0)

        def answer(case: int) -> Posterior:
            own, goal, doubt = chances[case], ess or UNREFINED_ESS, UNTRAINED
            if not np.isnan(own).any():
                is_listed = np.pad(own >= LEAST_CHANCE, (0, len(table.usual) - len(own)))
                cells = table.cells.select(
                    np.flatnonzero(is_listed[table.cells.unknown] | is_untaught)
                )
                survey = Survey(table, misses, case, errors[case], cells)
                drawn, reached = average(survey, widespread, goal, generators[case])
                is_wrong = abs(drawn.has_moved[:, : len(own)].mean(0) - own).sum() > MOST_WRONG
                doubt = OTHER_PEAK * bool(is_wrong or is_overlooked(survey, drawn, is_listed))
                if not doubt:
                    return _judged(survey, drawn, reached, ess, "importance")
            survey = Survey(table, misses, case, errors[case])
            drawn, reached = average(survey, widespread, goal, generators[case])
            return _judged(survey, drawn, reached, ess, "smc", "" if ess else doubt)

        return map_in_order(answer, len(rows))

    def _chances(self, rows: Indices, rng: np.random.Generator) -> Array:
        """The network's probabilities of change (rows, unknowns); NaN outside its training."""
        encoder, cases = self.encoder, self.prepared.cases
        if encoder is None or not (cases.has_baseline or encoder.settings.model_error):
            return np.full((len(rows), 1), np.nan)
        observation = self._for_network(rows)
        is_known = within_training(encoder, self.trained, observation)
        return np.where(np.c_[is_known], chances_of_change(encoder, observation, rng), np.nan)


def _judged(
    survey: Survey, drawn: Drawn, reached: float, ess: int | None, method: str, doubt: str = ""
) -> Posterior:
    """With its status, which any `doubt` makes unreliable. With no `ess`, it is the network's."""
    bridge, weights = survey.table.bridge, np.full(len(drawn.states), 1 / len(drawn.states))
    is_explained = ~drawn.has_moved[:, -1]
    p_value = p_value_of(drawn.chi_square, weights * is_explained, survey.free)
    status, message = Status.OK, _outliers(bridge, drawn.wild > WORTH_TELLING)
    if doubt:
        status, message = Status.UNRELIABLE, doubt
    elif is_explained.mean() < 0.5 or p_value < POOR_FIT:
        status, message = Status.POOR_FIT, "No listed cause explains the measurement. "
        message += explain_misfit(bridge, drawn.left)
    elif reached < (ess or UNREFINED_ESS):
        status, message = Status.UNRELIABLE, fell_short(reached, ess or UNREFINED_ESS)
    best = drawn.modes[: bridge.n_modes].ravel()
    method, reached = (method, reached) if ess else ("network", np.nan)
    p_changed = survey.table.is_changed(drawn.states, drawn.shows).mean()
    answer = Answer(method, reached, p_value, best, status, message, float(p_changed))
    return Posterior(drawn.states, weights, answer)


def _outliers(bridge: Bridge, is_wild: Mask) -> str:
    """A message that names the probable outliers, `is_wild` (modes, 1 + sensors)."""
    found = []
    for mode in np.flatnonzero(is_wild.any(1)):
        readings = [bridge.sensors[s].label for s in np.flatnonzero(is_wild[mode, 1:])]
        what = ["frequency"] * int(is_wild[mode, 0]) + ["shape"] * (len(readings) > 1)
        subject = (
            f"The {' and '.join(what)} of" if what else f"The reading of sensor {readings[0]} in"
        )
        found.append(
            f"{subject} mode {mode + 1} disagrees with all else, and is given less weight."
        )
    recurs = "If that recurs, it may be a change that the model does not cover."
    return " ".join([*found, recurs]) if found else ""
