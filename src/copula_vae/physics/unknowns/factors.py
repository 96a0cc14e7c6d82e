"""From the unknowns' values to the factors on a structure's parts."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from copula_vae.physics.unknowns.effects import Effect, Following
from copula_vae.physics.unknowns.joint import Columns
from copula_vae.physics.unknowns.unknown import Unknown


def unchanged_state(unknowns: Sequence[Unknown]) -> Tensor:
    """The state (unknowns,) of a bridge in which nothing has changed."""
    return torch.tensor([unknown.effect.unchanged for unknown in unknowns], dtype=torch.float64)


class Factors(nn.Module):
    """States (..., unknowns) -> factors (..., parts), which are 1 for the unchanged state.

    The factors of unknowns that share a part multiply. `reference` (parts,) holds the unchanged
    state's own factors on the structure as drawn. Given the labels of `sensors`, the factors are
    those on their readings instead.
    """

    acting: Tensor  # (layers, parts): the unknowns on each part; their count stands for none
    built: Tensor  # (unknowns,)
    start: Tensor  # (unknowns,): each one's factor when unchanged
    followers: Tensor  # (3, count): a part, the unknown that it follows, and that of its power

    def __init__(self, unknowns: Sequence[Unknown], sensors: Sequence[str] = ()) -> None:
        super().__init__()
        names = sensors or dict.fromkeys(part for unknown in unknowns for part in unknown.parts)
        targets = [unknown.sensors if sensors else unknown.parts for unknown in unknowns]
        on_part = [[i for i, own in enumerate(targets) if name in own] for name in names]
        self.parts = tuple(names)
        self.effects = Columns([unknown.effect for unknown in unknowns])
        layers = max(1, *map(len, on_part))
        acting = [row + [len(unknowns)] * (layers - len(row)) for row in on_part]
        self.is_one_to_one = acting == [[column] for column in range(len(unknowns))]
        self.is_as_drawn = all(unknown.built is None for unknown in unknowns)
        built = [u.effect.unchanged if u.built is None else u.built for u in unknowns]
        self.register_buffer("acting", torch.tensor(acting).T.contiguous(), persistent=False)
        self.register_buffer("built", torch.tensor(built, dtype=torch.float64), persistent=False)
        self.register_buffer("start", self._own(unchanged_state(unknowns)), persistent=False)
        self.reference = self._multiply(self.start).numpy()
        column = {unknown.name: i for i, unknown in reversed(list(enumerate(unknowns)))}
        followers = [
            (self.parts.index(part), column[leader], i)
            for i, unknown in enumerate(unknowns)
            if isinstance(unknown.effect, Following) and not sensors
            for part, leader in zip(unknown.parts, unknown.effect.leaders, strict=True)
        ]
        self.register_buffer("followers", torch.tensor(followers).long().t(), persistent=False)

    def forward(self, states: Tensor) -> Tensor:
        factors = self._multiply(self._own(states) / self.start)
        if not len(self.followers):
            return factors
        parts, leaders, shares = self.followers
        followed = factors[..., parts] * states[..., leaders] ** states[..., shares]
        return factors.index_copy(-1, parts, followed)

    def _own(self, states: Tensor) -> Tensor:
        def factor(effect: Effect, values: Tensor) -> Tensor:
            if not self.is_as_drawn:
                values = effect.after(self.built[self.effects.groups[effect]], values)
            return effect.factor(values)

        return self.effects.map(factor, states)

    def _multiply(self, own: Tensor) -> Tensor:
        if self.is_one_to_one:
            return own
        rows = own.movedim(-1, 0)
        rows = torch.cat([rows, torch.ones_like(rows[:1])])
        product = rows.index_select(0, self.acting[0])
        for layer in self.acting[1:]:
            product = product * rows.index_select(0, layer)
        return product.movedim(0, -1)
