"""Modes so close in frequency that only the space that they span can be trusted.

The least error in a model turns such shapes within that space, or makes them cross. `joined`
(..., modes - 1) says which modes share a space with the next. A run of them is a *cluster*.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

from copula_vae.arrays import Array, Mask
from copula_vae.bridge import Bridge
from copula_vae.observation.noise import SensorGroups

CLOSE = 0.04  # frequencies within this share of each other
SPARE_MODES = 2  # solved above those measured, since modes cross
SPARE_REACH = 0.12  # a spare mode this near above the last can be brought down to it by damage
RIDGE = 1e-3  # steadies the blend of shapes that the sensors hardly tell apart


class CloseModes(nn.Module):
    """Frequencies (..., modes) in the model's order -> `joined`.

    Modes are joined if they are close, or out of order, there or in the healthy model. A bridge
    with no model error has none joined: an exact model says how its shapes turn.
    """

    in_model: Tensor  # (modes - 1,)

    def __init__(self, bridge: Bridge) -> None:
        super().__init__()
        self.applies = bridge.prior.model_error
        in_model = _near(bridge.healthy_modes().frequencies) if self.applies else None
        self.register_buffer("in_model", in_model, persistent=False)

    def forward(self, frequencies: Tensor) -> Tensor:
        if not self.applies:  # on the CPU, so that no GPU is kept waiting to say so
            return torch.zeros(frequencies[..., 1:].shape, dtype=torch.bool)
        return self.in_model | _near(frequencies)


def near_spares(bridge: Bridge) -> int:
    """How many of the modes above the bridge's last may cross it."""
    if not bridge.prior.model_error:
        return 0
    frequencies = bridge.with_spare_modes(SPARE_MODES).healthy_modes().frequencies
    last = bridge.n_modes - 1
    return int((frequencies[last + 1 :] < (1 + SPARE_REACH) * frequencies[last]).sum())


def has_close_neighbour(frequencies: Array) -> Mask:
    """Which of some measured frequencies (modes,), in any order, are close to another."""
    ratios = frequencies / frequencies[:, None]
    return ((ratios < 1 + CLOSE) & (ratios * (1 + CLOSE) > 1)).sum(1) > 1


def _near(frequencies: Tensor) -> Tensor:
    """Whether any mode up to each one is not clearly under every mode after it."""
    highest = frequencies.nan_to_num(0.0).cummax(-1).values[..., :-1]
    lowest = frequencies.nan_to_num(torch.inf).flip(-1).cummin(-1).values.flip(-1)[..., 1:]
    return lowest < (1 + CLOSE) * highest


def clusters(joined: Tensor) -> list[tuple[slice, Tensor]]:
    """Each cluster that occurs: its modes, and where it does, (...,)."""
    if not joined.any():
        return []
    edges = nn.functional.pad(joined, (1, 1))  # [m]: mode m is joined to the one before
    runs = set()
    for row in edges.reshape(-1, edges.shape[-1]).unique(dim=0):
        cuts = (~row).nonzero()[:, 0].tolist()
        runs |= {(a, b) for a, b in pairwise(cuts) if b > a + 1}
    return [
        (slice(a, b), ~edges[..., a] & edges[..., a + 1 : b].all(-1) & ~edges[..., b])
        for a, b in sorted(runs)
    ]


def sort_clusters(frequencies: Tensor, joined: Tensor) -> Tensor:
    """Frequencies (..., modes), with those that were measured in order within each cluster."""
    for modes, where in clusters(joined):
        own = frequencies[..., modes]
        places = own.isnan().byte().argsort(stable=True)  # measured ones first, like a sort's
        ordered = torch.empty_like(own).scatter(-1, places, own.sort().values)
        frequencies = frequencies.clone()
        frequencies[..., modes] = torch.where(where[..., None], ordered, own)
    return frequencies


class Turn:
    """The blends of each cluster's `shapes` that best match `targets`, (..., modes, sensors).

    Blends have unit coefficients, so mass-normalised shapes stay so. A mode with no target, or
    in a cluster that lacks a shape, is left as it is.
    """

    def __init__(
        self,
        groups: SensorGroups,
        shapes: Tensor,
        targets: Tensor,
        found: list[tuple[slice, Tensor]],
    ) -> None:
        self.blends = [
            (modes, group, _blend(shapes[..., modes, group], targets[..., modes, group], where))
            for modes, where in found
            for group in groups.indices
        ]

    def __call__(self, shapes: Tensor) -> Tensor:
        """The same blends of other `shapes`."""
        for modes, group, blend in self.blends:
            own = shapes[..., modes, group]
            mixed = blend @ own.nan_to_num(0.0)
            mixed = mixed.masked_fill((blend != 0).double() @ own.isnan().double() > 0, torch.nan)
            shapes = shapes.expand(*mixed.shape[:-2], -1, -1).clone()
            shapes[..., modes, group] = mixed
        return shapes

    def frequencies(self, frequencies: Tensor, wanted: Tensor) -> Tensor:
        """The frequencies (..., modes) of the `wanted` blends, by the first group of sensors."""
        blended = frequencies.clone()
        for modes, group, blend in self.blends:
            if group is self.blends[0][1]:
                blended[..., modes] = (blend**2 @ blended[..., modes, None])[..., 0]
        return torch.where(wanted, blended, frequencies)


def _blend(shapes: Tensor, targets: Tensor, where: Tensor) -> Tensor:
    """Least-squares coefficients (..., targets, shapes), or the identity away from `where`."""
    identity = torch.eye(shapes.shape[-2], dtype=shapes.dtype, device=shapes.device)
    seen = ~targets.isnan() & ~shapes.isnan().any(-2, keepdim=True)
    shapes, targets = shapes.nan_to_num(0.0), targets.nan_to_num(0.0) * seen
    gram = torch.einsum("...ts,...as,...bs->...tab", seen.to(shapes), shapes, shapes)
    size = gram.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    blend = torch.linalg.solve(gram + (RIDGE * size + 1e-300) * identity, targets @ shapes.mT)
    length = blend.norm(dim=-1, keepdim=True)
    return torch.where(where[..., None, None] & (length > 0), blend / (length + 1e-300), identity)


def face(groups: SensorGroups, shapes: Tensor, reference: Tensor, joined: Tensor) -> Tensor:
    """Measured `shapes` of any scale, with each cluster turned to look like `reference`'s."""
    if not (found := clusters(joined)):
        return shapes
    unit, seen = groups.unit(shapes)
    unit = unit.masked_fill(~seen, torch.nan)
    return Turn(groups, unit, reference, found)(unit)
