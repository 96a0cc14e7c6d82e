"""One survey's posterior: the average over a few causes, every zone at once, and a poor shape."""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.inference.averaging.chains import run_chains
from copula_vae.inference.averaging.draws import Drawn, EveryZone, draw_causes
from copula_vae.inference.averaging.likelihood import Whitened
from copula_vae.inference.averaging.search import search
from copula_vae.inference.averaging.survey import OUTLIERS, Survey
from copula_vae.inference.sampling.target import normalise, resample

ROUGHER = 3.0  # a shape that misses by this much more than the rest, in variance, may be a poor one


class Widespread(NamedTuple):
    """The hypothesis that every zone has changed."""

    chance: float
    stiffer: float  # their median factor, in sds above 1


CHANGED = Widespread(0.06, 0.0)
# Drawings leave out plates, haunches and diaphragms more often than they invent them.
NOT_AS_DRAWN = Widespread(0.1, 1.0)


class _FewCauses:
    """The hypothesis that a few causes have changed, or none."""

    def __init__(self, whitened: Whitened, ess: float, rng: np.random.Generator) -> None:
        self._whitened = whitened
        self.sets, self.ess, self.log_evidence = run_chains(whitened, search(whitened), ess, rng)

    def draw(self, count: int, rng: np.random.Generator) -> Drawn:
        return draw_causes(self._whitened, self.sets[rng.permutation(len(self.sets))[:count]], rng)


def average(
    survey: Survey, widespread: Widespread, ess: float, rng: np.random.Generator
) -> tuple[Drawn, float]:
    """Draws of the posterior, and their effective sample size, which aims at `ess`."""
    few = _FewCauses(Whitened(survey), ess, rng)
    count = len(few.sets)
    first = few.draw(count, rng)
    models: list[_FewCauses | EveryZone] = [few, EveryZone(survey, widespread.stiffer)]
    chances = [1 - widespread.chance, widespread.chance]
    is_poor, excess = _roughest_shape(survey, first.left)
    if excess:
        rougher = excess * survey.across * is_poor[survey.is_measured]
        models.append(_FewCauses(Whitened(survey, rougher), ess, rng))
        chances.append(OUTLIERS.chance / len(is_poor) / len(OUTLIERS.sds))

    weights = normalise(np.log(chances) + [model.log_evidence for model in models])[0]
    counts = np.bincount(resample(weights, count, rng), minlength=len(models))
    parts = [first._replace(**{f: getattr(first, f)[: counts[0]] for f in first._fields[:4]})]
    parts += [model.draw(n, rng) for model, n in zip(models[1:], counts[1:], strict=True) if n]
    shares = np.array([len(part.states) for part in parts]) / count
    states, has_moved, shows, chi_square, wild, left, modes = zip(*parts, strict=True)
    drawn = Drawn(
        np.concatenate(states),
        np.concatenate(has_moved),
        np.concatenate(shows),
        np.concatenate(chi_square),
        np.tensordot(shares, wild, 1) + weights[2:].sum() * is_poor,
        np.tensordot(shares, left, 1),
        modes[shares.argmax()],
    )
    return drawn, float(1 / (weights @ [1 / getattr(model, "ess", count) for model in models]))


def _roughest_shape(survey: Survey, left: Array) -> tuple[Mask, float]:
    """The values (modes, 1 + sensors) of the worst-fitting shape, and its variance if it is large.

    The variance is 0 unless it stands out. No other shape is worth weighing as an outlier.
    """
    counts, squares = survey.is_measured[:, 1:].sum(1), (left[:, 1:] ** 2).sum(1)
    variances = squares / (counts - 1).clip(min=1) * (counts > 2)
    worst, is_poor = variances.argmax(), np.zeros_like(survey.is_measured)
    is_poor[worst, 1:] = survey.is_measured[worst, 1:]
    rest = (squares.sum() - squares[worst]) / max(counts.sum() - counts[worst], 1)
    can_tell = survey.is_raw and survey.span is None and (counts > 2).sum() > 2
    stands_out = can_tell and variances[worst] > ROUGHER * max(rest, 1)
    return is_poor, float(variances[worst] * stands_out)
