"""Modes so close in frequency that only the space that they span can be trusted.

The least error in a model turns such shapes within that space, or makes them cross. `joined`
(..., modes - 1) says which modes share a space with the next. A run of them is a *cluster*.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

from copula_vae.arrays import Array, Mask
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.solvers.solver import Modes

CLOSE = 0.04  # frequencies within this share of each other
SPARE_MODES = 2  # solved above those measured, since modes cross
SPARE_REACH = 0.12  # a spare mode this near above the last can be brought down to it by damage
RIDGE = 1e-3  # steadies the blend of shapes that the sensors hardly tell apart


class CloseModes(nn.Module):
    """Frequencies (..., modes) in the model's order -> `joined`.

    Modes are joined if they are close, or out of order, there or in the healthy model. A bridge
    with no model error has none joined, as an exact model says how its shapes turn. Nor has one
    whose modes are tracked.
    """

    in_model: Tensor  # (modes - 1,)

    def __init__(self, bridge: Bridge) -> None:
        super().__init__()
        self.applies = bridge.prior.model_error and not bridge.is_tracked
        none = torch.zeros(bridge.n_modes - 1, dtype=torch.bool)
        in_model = _near(bridge.healthy_modes().frequencies) if self.applies else none
        self.register_buffer("in_model", in_model, persistent=False)

    def forward(self, frequencies: Tensor) -> Tensor:
        if not self.applies:  # on the CPU, so that no GPU is kept waiting to say so
            return torch.zeros(frequencies[..., 1:].shape, dtype=torch.bool)
        return self.in_model | _near(frequencies)


def near_spares(bridge: Bridge) -> int:
    """How many of the modes above the bridge's last may cross it."""
    if not bridge.prior.model_error or bridge.is_tracked:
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
    if _none_joined(joined):
        return frequencies
    frequencies, labels = torch.broadcast_tensors(frequencies, _labels(joined))
    by_value, order = frequencies.sort()  # NaN comes last
    ordered = by_value.gather(-1, labels.gather(-1, order).argsort(stable=True))
    places = (2 * labels + frequencies.isnan()).argsort(stable=True)
    return torch.empty_like(frequencies).scatter(-1, places, ordered)


def _labels(joined: Tensor) -> Tensor:
    """A number for each mode, (..., modes), which those of one cluster share."""
    return nn.functional.pad(~joined, (1, 0)).cumsum(-1)


def _none_joined(joined: Tensor) -> bool:
    """True on the CPU if no modes are clustered. Asking a GPU would stall its queue."""
    return joined.is_cpu and not joined.any()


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
            (modes, group, _blend(shapes[..., modes, group], targets[..., modes, group], among))
            for modes, among in ((modes, where[..., None, None]) for modes, where in found)
            for group in groups.indices
        ]

    def __call__(self, shapes: Tensor) -> Tensor:
        """The same blends of other `shapes`."""
        for modes, group, blend in self.blends:
            shapes = _mix(shapes, modes, group, blend)
        return shapes

    def frequencies(self, frequencies: Tensor, wanted: Tensor) -> Tensor:
        """The frequencies (..., modes) of the `wanted` blends, by the first group of sensors."""
        blended = frequencies.clone()
        for modes, group, blend in self.blends:
            if group is self.blends[0][1]:
                blended[..., modes] = (blend**2 @ blended[..., modes, None])[..., 0]
        return torch.where(wanted, blended, frequencies)


def turn_clusters(groups: SensorGroups, shapes: Tensor, targets: Tensor, joined: Tensor) -> Tensor:
    """`shapes`, as `Turn` blends them to match `targets`, on any device."""
    if joined.is_cpu:
        return Turn(groups, shapes, targets, clusters(joined))(shapes)
    # Listing the clusters would stall a GPU, so all modes are blended at once under a mask.
    labels = _labels(joined)
    among = labels[..., :, None] == labels[..., None, :]
    return blend_onto(groups, shapes, targets, among)[0]


def blend_onto(
    groups: SensorGroups, shapes: Tensor, targets: Tensor, among: Tensor
) -> tuple[Tensor, Tensor]:
    """The blends of `shapes` that best match `targets`, each `among` (..., modes, modes) some.

    Also each shape's share in each blend, (..., modes, modes), by the first group of sensors.
    """
    among, shares = among & (among.sum(-1, keepdim=True) > 1), among
    for group in reversed(groups.indices):
        blend = _blend(shapes[..., group], targets[..., group], among)
        shapes, shares = _mix(shapes, slice(None), group, blend), blend**2
    return shapes, shares


def align_modes(groups: SensorGroups, shapes: Tensor, reference: Tensor, joined: Tensor) -> Tensor:
    """Measured `shapes` of any scale, with each cluster turned to look like `reference`'s."""
    if _none_joined(joined):
        return shapes
    unit, seen = groups.unit(shapes)
    return turn_clusters(groups, unit.masked_fill(~seen, torch.nan), reference, joined)


def blend_of(groups: SensorGroups, cluster: Modes, target: Tensor) -> Modes:
    """The one blend (..., 1, ...) of a `cluster` that best matches `target` (..., 1, sensors).

    Its frequency goes by the first group of sensors. With no target, it is the first mode.
    """
    among = torch.ones_like(target[..., :1], dtype=torch.bool)
    blends = [
        _blend(cluster.shapes[..., group], target[..., group], among)[..., :1, :]
        for group in groups.indices
    ]
    parts = (
        blend @ cluster.shapes * own for blend, own in zip(blends, groups.member.T, strict=True)
    )
    frequency = (blends[0] ** 2 * cluster.frequencies[..., None, :]).sum(-1)
    return Modes(frequency, sum(parts, torch.zeros_like(target)))


def _blend(shapes: Tensor, targets: Tensor, among: Tensor) -> Tensor:
    """Least-squares coefficients (..., targets, shapes), or the identity's for a target with none.

    `among` broadcasts to that size, and says which shapes each target may draw on.
    """
    count = shapes.shape[-2]
    identity = torch.eye(count, dtype=shapes.dtype, device=shapes.device)
    used = among.expand(*among.shape[:-1], count).to(shapes)
    seen = ~targets.isnan() & (used @ shapes.isnan().to(shapes) == 0)
    shapes, targets = shapes.nan_to_num(0.0), targets.nan_to_num(0.0) * seen
    gram = torch.einsum("...ts,...as,...bs->...tab", seen.to(shapes), shapes, shapes)
    gram = gram * (used[..., :, None] * used[..., None, :])
    size = gram.diagonal(dim1=-2, dim2=-1).sum(-1) / used.sum(-1).clamp(min=1)
    steadied = gram + (RIDGE * size[..., None, None] + 1e-300) * identity
    # The _ex form does not wait for the GPU; the ridge keeps the matrix regular.
    blend = torch.linalg.solve_ex(steadied, (targets @ shapes.mT * used)[..., None]).result[..., 0]
    length = blend.norm(dim=-1, keepdim=True)
    return torch.where(length > 0, blend / (length + 1e-300), identity)


def _mix(shapes: Tensor, modes: slice, group: list[int], blend: Tensor) -> Tensor:
    """`shapes` with these modes blended at one group of sensors. A gap spreads to its blends."""
    own = shapes[..., modes, group]
    mixed = blend @ own.nan_to_num(0.0)
    mixed = mixed.masked_fill((blend != 0).double() @ own.isnan().double() > 0, torch.nan)
    shapes = shapes.expand(*mixed.shape[:-2], -1, -1).clone()
    shapes[..., modes, group] = mixed
    return shapes
