"""Each unknown as "changed or not", and a normal score within that part of its prior."""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.special import ndtr

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.physics.unknowns.priors import Prior
from copula_vae.physics.unknowns.unknown import PLACES

REACH, CELLS = 5.0, 1024  # the table has equal cells between the scores -5 and 5
STEP = 2 * REACH / CELLS
GRID = 2**16  # values, among which a distribution function is inverted
NEVER = 1e-12  # stands for a chance of 0, so that its logarithm is finite
# A mixture's error lies in the rare cases with several changes, so it is trained on more of them.
# A factor on the odds takes the chances of these kinds to a sum of about CHANGES.
KINDS, CHANGES, MAX_ODDS = (*PLACES, "bearing", "joint"), 3.0, 6.0
OTHER_ODDS, RARE = 1.75, 1 / 3  # the factor for any other change with less than this chance


class PriorScores(nn.Module):
    """A value is *changed* outside the range in which its prior's first component is likeliest.

    Under the prior, its score among the values on the same side of that test is standard normal.
    """

    def __init__(self, prior: JointPrior) -> None:
        super().__init__()
        knots, chances = map(torch.stack, zip(*map(_tabulate, prior.priors), strict=True))
        log_slopes = (knots.diff() / STEP).clamp(min=1e-300).log()
        # (unknowns, 2, CELLS + 1): the value at each score, if usual and if changed
        self.knots = nn.Buffer(knots, persistent=False)
        self.log_slopes = nn.Buffer(log_slopes, persistent=False)  # of value by score, in each cell
        self.chances = nn.Buffer(chances, persistent=False)  # (unknowns,): of a change

    def forward(self, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Which of `states` (..., unknowns) are changed, their scores, and their log slopes."""
        changed = (states < self.knots[:, 0, 0]) | (states > self.knots[:, 0, -1])
        changed = changed & (self.chances > NEVER)
        # With the changed side moved past the usual one, each value needs a single search.
        shift = 2 * (self.knots.amax((1, 2)) - self.knots.amin((1, 2)))
        knots = torch.cat([self.knots[:, 0], self.knots[:, 1] + shift[:, None]], 1)
        keys = (states + changed * shift).reshape(-1, len(knots)).T.contiguous()
        found = torch.searchsorted(knots, keys).T.reshape(states.shape)
        cells = (found - 1 - changed * (CELLS + 1)).clamp(0, CELLS - 1)
        rows = 2 * torch.arange(len(knots), device=states.device) + changed
        start = self.knots.flatten()[rows * (CELLS + 1) + cells]
        log_slopes = self.log_slopes.flatten()[rows * CELLS + cells]
        within = ((states - start) / log_slopes.exp()).clamp(0, STEP)
        return changed, cells.double() * STEP + within - REACH, log_slopes

    def states(self, changed: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse of `forward`: the states (..., unknowns), and their log slopes."""
        places = ((scores.double() + REACH) / STEP).nan_to_num(0.0).clamp(0, CELLS - 1e-9)
        rows = 2 * torch.arange(len(self.knots)) + changed
        log_slopes = self.log_slopes.flatten()[rows * CELLS + places.long()]
        start = self.knots.flatten()[rows * (CELLS + 1) + places.long()]
        return start + places.frac() * STEP * log_slopes.exp(), log_slopes

    def each_alone(self, usual: Tensor, scores: Tensor, changed: bool) -> Tensor:
        """States (unknowns, count, unknowns): the `usual` one, with each unknown at `scores`."""
        values = self.knots[:, int(changed), ((scores + REACH) / STEP).round().long()]
        is_own = torch.eye(len(usual), dtype=torch.bool)[:, None]
        return torch.where(is_own, values[..., None], usual)


def raised_odds(bridge: Bridge) -> tuple[float, ...]:
    """The factor on each change's odds with which a mixture of copulas is trained."""
    chances = PriorScores(bridge.joint_prior).chances
    is_main = torch.tensor([unknown.kind in KINDS for unknown in bridge.unknowns])
    main = (CHANGES / chances[is_main].sum()).clamp(1, MAX_ODDS)
    return tuple(torch.where(chances < RARE, torch.where(is_main, main, OTHER_ODDS), 1).tolist())


def with_more_changes(prior: JointPrior, uniform: Tensor, odds: Tensor) -> Tensor:
    """As `prior.icdf`, with the odds of each change multiplied by `odds` (unknowns,)."""
    usual = torch.stack([_tabulate(each)[0][0, [0, -1]] for each in prior.priors])
    below, above = prior.cdf(usual.T)
    sound = above - below
    mass = uniform * (sound + odds * (1 - sound))
    within = (mass - odds * below).clamp(min=0).minimum(sound)
    return prior.icdf((within + (mass - within) / odds).clamp(0, 1))


@cache
def _tabulate(prior: Prior) -> tuple[Tensor, Tensor]:
    """The knots (2, CELLS + 1), and the chance of a change."""
    values = torch.linspace(prior.lower, prior.upper, GRID, dtype=torch.float64)
    reached, (weight, first) = prior.cdf(values), prior.components[0]
    is_usual = 2 * weight * first.density(values) > prior.density(values)
    below, above = reached[is_usual][[0, -1]] if is_usual.any() else reached[[0, -1]]
    chance = (1 - (above - below)).clamp(min=NEVER)
    shares = ndtr(torch.linspace(-REACH, REACH, CELLS + 1, dtype=torch.float64))
    usual, changed = below + shares * (above - below), shares * chance
    changed = torch.where(changed < below, changed, changed + above - below)
    wanted = torch.stack([usual, changed if chance > NEVER else usual])
    return torch.from_numpy(np.interp(wanted, reached, values)), chance
