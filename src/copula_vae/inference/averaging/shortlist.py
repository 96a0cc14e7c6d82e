"""What a trained network says of each cause, and whether it has overlooked one."""

import numpy as np
import torch

from copula_vae.arrays import Array, Mask
from copula_vae.inference.averaging.discrepancy import DISCREPANCY
from copula_vae.inference.averaging.draws import Drawn
from copula_vae.inference.averaging.survey import Survey
from copula_vae.inference.sampling.importance import network_draws
from copula_vae.physics.observation.noise import Observation
from copula_vae.vae.copula_mixture import CopulaMixture
from copula_vae.vae.encoder import Encoder
from copula_vae.vae.prior_scores import PriorScores

DRAWS, CASES_AT_ONCE = 400, 64
COST, MARGIN = 12.0, 4.0  # in χ²: about what a cause costs in prior odds, and what is a clear gain


@torch.no_grad()
def chances_of_change(
    encoder: Encoder, observation: Observation, rng: np.random.Generator
) -> Array:
    """The probability (cases, unknowns) that each unknown has changed, by the network alone."""
    found = []
    for cases in torch.arange(len(observation.frequencies)).split(CASES_AT_ONCE):
        q = encoder(observation.select(cases))
        if isinstance(q, CopulaMixture):
            found.append(q.patterns.chances())
        else:
            draws = torch.from_numpy(network_draws(q, DRAWS, rng)[0])
            found.append(PriorScores(encoder.prior)(draws)[0].double().mean(1))
    return torch.cat(found).numpy()


def is_overlooked(survey: Survey, drawn: Drawn, is_listed: Mask) -> bool:
    """Whether an unknown that is not listed would do better than the causes drawn, or help them."""
    is_other = ~is_listed[np.r_[survey.table.typical.unknown, np.arange(len(survey.slopes))]]
    others = np.vstack([survey.inside(survey.typical), survey.slopes])[is_other]
    left = survey.inside(drawn.left[survey.is_measured])
    error = DISCREPANCY.share**2 * ((survey.misses - left) ** 2).sum() * survey.discrepancy
    vectors = np.vstack([survey.misses, left, others])
    weighted = np.linalg.solve(survey.covariance + error, vectors.T).T
    squares = (weighted * vectors).sum(1)
    instead, beside = (weighted[:2] @ others.T) ** 2 / (squares[2:] + 1e-12)
    gained = squares[0] - squares[1] - COST * drawn.has_moved.sum(1).mean()
    return bool(np.r_[instead - gained, beside].max(initial=0) > COST + MARGIN)
