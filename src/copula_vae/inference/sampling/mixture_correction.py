"""Adapting a mixture of copulas to one posterior, by matching moments (Cappé et al., 2008)."""

from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array, Mask
from copula_vae.inference.sampling.target import Draws
from copula_vae.vae.prior_scores import PriorScores

TRUST = 15  # the network's own moments count as so many effective draws
MARGIN = 1.15  # on the spread that was found, as a proposal should err wide


class Correction(NamedTuple):
    """To one case's q, all (unknowns,). A changed unknown's score u becomes offset + factor × u."""

    tilt: Array  # added to the log odds of a change
    offset: Array
    factor: Array
    shift: Array  # of the score of one that has not changed


def fit_correction(table: PriorScores, pilot: Draws) -> Correction:
    """What moves the moments of the `pilot`'s draws to those that its weights give."""
    changed, scores, _ = (part.numpy() for part in table(torch.from_numpy(pilot.z)))
    even = np.full(len(scores), 1 / len(scores))
    drawn_share, drawn_mean, drawn_variance = _moments(scores, changed, even)
    share, mean, variance = _moments(scores, changed, pilot.weights)

    share = drawn_share + _reliance(pilot.ess) * (share - drawn_share)
    tilt = np.log((share + 1e-3) / (drawn_share + 1e-3) * (1.001 - drawn_share) / (1.001 - share))
    reliance = _reliance(np.minimum(share * pilot.ess, drawn_share * len(scores)))
    ratio = (MARGIN**2 * variance / drawn_variance.clip(min=1e-12)).clip(max=4)
    factor = np.sqrt(1 + reliance * (ratio - 1))
    offset = drawn_mean + reliance * (mean - drawn_mean) - factor * drawn_mean

    # Most of these shifts are sampling noise, so each is shrunk by that noise's variance.
    shift = _moments(scores, ~changed, pilot.weights)[1] - _moments(scores, ~changed, even)[1]
    noise = 1 / ((1 - share) * pilot.ess + 1e-9)
    return Correction(tilt, offset, factor, shift**3 / (shift**2 + 2 * noise))


def _reliance(count: Array | float) -> Array:
    return np.divide(count, count + TRUST)


def _moments(scores: Array, among: Mask, weights: Array) -> tuple[Array, Array, Array]:
    """For each unknown: the weight of the draws `among` those, and their mean and variance."""
    share = weights @ among
    first, second = (weights @ (among * own) / (share + 1e-300) for own in (scores, scores**2))
    return share, first, (second - first**2).clip(min=0)
