"""Mode tracking, for a structure whose modes are known by where they live, not by their order.

Equal simple spans have equal frequencies, so only a shape says whose frequency fell. A spine's
bending, twisting and swaying modes cross freely, and so do a slack cable's. On these structures a
diagnosis keeps each mode in a place of its own family, in order of frequency there. Modes that the
least coupling would mix are blended back into the drawn shapes, each with the Rayleigh quotient of
its blend for a frequency.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CLOSE, SPARE_MODES, blend_onto
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.physics.solvers.decoder import Decoder
from copula_vae.physics.solvers.reduction import Reduction
from copula_vae.physics.solvers.solver import Modes
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.matrices import Matrices

MOST_SPARES = 12  # solved above the last mode, to reach the end of its cluster
STATIONS_PER_MODE = 4  # along the bridge, at which modes are recognised
# Modes this near in log frequency may mix in the real bridge, which is built unlike its drawings.
REACH = 0.15
# The correlation of two shapes' magnitudes: under the first they live apart, and over the second
# they are of one family.
APART, TOGETHER = 0.2, 0.5
FAINT = 0.02  # of a mode's peak: sensors that read less give mostly noise
# In a deck's mode, a cable that moves this much more than the rest is near resonance. The shape
# then swings with the least change, and is left out.
RESONANT = 1.5
LEAST_MEASURED = 0.25  # of a blend; with less, what was measured in its place is another mode


class Tracker(nn.Module):
    """Modes at a bridge's sensors and then its `probes` -> the tracked modes at those sensors."""

    dual: Tensor  # (modes, probes): expands a shape in the drawn ones
    drawn: Tensor  # (modes, sensors)
    sideways: Tensor  # (modes,): the root of each one's share of motion in twist and sway
    family: Tensor  # (modes,)
    blended: Tensor  # (modes, modes)
    may_mix: Tensor  # (modes, modes): those, and near ones of one family
    is_faint: Tensor  # (modes,): a cable's that no sensor sees
    may_resonate: Tensor  # (modes, sensors): one on a cable, in a mode that is no cable's

    def __init__(self, bridge: Bridge) -> None:
        from scipy.sparse.csgraph import connected_components

        super().__init__()
        structure = bridge.structure
        assert isinstance(structure, Beam | Matrices)
        logs = bridge.with_spare_modes(MOST_SPARES).healthy_modes().frequencies.log()
        ends = [*(1 + (logs.diff() > CLOSE).nonzero()[:, 0]).tolist(), len(logs)]
        spares = MOST_SPARES if structure.cables else SPARE_MODES  # a slack one's come down far
        count = next((end for end in ends if end >= bridge.n_modes + spares), len(logs))
        everywhere = structure.probes("displacement")
        along = sorted({probe.x or 0.0 for probe in everywhere})
        stations = set(along[:: max(len(along) // (STATIONS_PER_MODE * count), 1)])
        kept = (probe for probe in everywhere if (probe.x or 0.0) in stations)
        self.probes = tuple(replace(p, name=f" {k}") for k, p in enumerate(kept))  # no user's name

        probed = replace(bridge, sensors=bridge.sensors + self.probes)
        frequencies, shapes = probed.with_spare_modes(count - bridge.n_modes).healthy_modes()
        (own, seen), logs = shapes.tensor_split([len(bridge.sensors)], 1), frequencies.log()
        pieces = torch.from_numpy(structure.piece_of(self.probes))
        runs = torch.arange(count).tensor_split([end for end in ends if end < count])
        blend = torch.block_diag(*(_localised(logs[run], seen[run], pieces) for run in runs))
        logs, seen = blend**2 @ logs, blend @ seen

        sizes = nn.functional.normalize(torch.from_numpy(structure.by_motion(seen.numpy())).abs())
        gaps, overlap = (logs[:, None] - logs).abs(), sizes @ sizes.T
        family = torch.from_numpy(connected_components(overlap.numpy() > TOGETHER)[1])
        blended = (gaps < CLOSE) | ((gaps < REACH) & (overlap < APART))
        may_mix = blended | ((gaps < REACH) & (family[:, None] == family))
        is_faint = torch.zeros(count, dtype=torch.bool)
        on_cable = torch.zeros(len(bridge.sensors), dtype=torch.bool)
        if structure.cables:
            blended = gaps < CLOSE  # they are too lightly coupled to mix from further apart
            is_faint = (blend @ own).abs().amax(1) < FAINT * seen.abs().amax(1)
            on_cable = torch.from_numpy(structure.piece_of(bridge.sensors) > 0)
        can_tell = ~(is_faint[:, None] | is_faint) | torch.eye(count, dtype=torch.bool)
        motions = len(structure.motion) if isinstance(structure, Beam) else 1
        buffers = {
            "dual": torch.linalg.pinv(seen).T,
            "drawn": blend @ own,
            "sideways": sizes[:, len(self.probes) // motions :].norm(dim=1),
            "family": family,
            "blended": blended & can_tell,
            "may_mix": may_mix & can_tell,
            "is_faint": is_faint,
            "may_resonate": on_cable & ~sizes[:, pieces > 0].any(1, keepdim=True),
        }
        for name, values in buffers.items():
            self.register_buffer(name, values, persistent=False)

    def forward(self, modes: Modes, count: int) -> Modes:
        """The first `count`."""
        frequencies, shapes = modes
        own, seen = shapes.tensor_split([-len(self.probes)], -1)
        shares = self.dual.to(seen) @ seen.mT  # (..., places, modes)
        found = _assignment(shares.detach() ** 2)
        found = found.gather(-1, self.in_order(found.double()))
        taken = nn.functional.one_hot(found, found.shape[-1]).to(seen)
        # A place whose mode has risen past those solved takes what is left, which is unlike it.
        blend = shares * (self.blended.to(seen) @ taken) + 1e-9 * taken
        blend = nn.functional.normalize(blend[..., :count, :], dim=-1)
        return Modes((blend**2 * frequencies[..., None, :]).sum(-1), blend @ own)

    def in_order(self, values: Tensor) -> Tensor:
        """The places to take `values` (..., modes) from, to sort each family. A NaN stays put."""
        groups = 2 * self.family.to(values.device) + values.isnan()
        by_value = values.argsort(stable=True)
        order = by_value.gather(-1, groups.gather(-1, by_value).argsort(stable=True))
        return torch.empty_like(order).scatter(-1, groups.argsort(stable=True), order)


@dataclass(frozen=True)
class TrackedBridge(Bridge):
    """A bridge whose modes keep their places, and so need not be in order of frequency."""

    tracker: Tracker = field(kw_only=True, compare=False, repr=False)
    is_tracked = True

    @cached_property
    def probed(self) -> Bridge:
        """The plain bridge whose modes the `tracker` takes."""
        plain = replace(Bridge(**_fields_of(self)), sensors=self.sensors + self.tracker.probes)
        return plain.with_spare_modes(len(self.tracker.family) - self.n_modes)

    def modes_at(self, states: Tensor, solver: str = "auto", *, exact: bool = False) -> Modes:
        return self.tracker(self.probed.modes_at(states, solver, exact=exact), self.n_modes)

    def decoder(self, solver: str = "auto") -> Decoder:
        decoder = self.probed.decoder(solver)
        decoder.register_forward_hook(self._tracked_output)
        return decoder

    def _tracked_output(self, _decoder: nn.Module, _states: Any, modes: Modes) -> Modes:
        return self.tracker(modes, self.n_modes)

    def with_spare_modes(self, count: int) -> Bridge:
        return super().with_spare_modes(min(count, len(self.tracker.family) - self.n_modes))

    @property
    def reduction(self) -> Reduction | None:
        return self.probed.reduction

    def track(self, paired: Observation) -> Observation:
        """Paired surveys (n, ...), blended as the model's modes are.

        A drawn shape stands in for each that is missing. The more a blend rests on those, the
        less is known of which frequency is its own, so its neighbours' scatter joins its noise.
        """
        groups, n, drawn = SensorGroups(self), self.n_modes, self.tracker.drawn
        among, padded = self.tracker.blended, paired.padded(len(drawn))
        order = torch.arange(len(padded.shapes))[:, None], self.tracker.in_order(padded.frequencies)
        padded = Observation(*(part[order] for part in padded))
        unit, seen = groups.unit(padded.shapes)
        logs, is_read = padded.frequencies.log(), groups.total(seen) > 0
        shapes = groups.total(drawn**2).sqrt() * unit.masked_fill(~seen, torch.nan)
        shapes, shares = blend_onto(groups, shapes.where(is_read, drawn), drawn, among)
        shares = shares * (is_read.any(-1) & logs.isfinite())[:, None]
        gaps, known = (logs[:, None] - logs[..., None]).nan_to_num(0.0) * among, shares.sum(-1)
        blended = logs + (shares * gaps).sum(-1) / known.clamp(min=1e-9)
        doubt = ((1 - known).clamp(min=0) * gaps.square().sum(-1) / among.sum(-1)).sqrt()
        is_other = is_read.any(-1) & logs.isfinite() & (known < LEAST_MEASURED)
        sizes, on_cable = shapes.nan_to_num(0.0).abs(), self.tracker.may_resonate
        is_resonant = (sizes * on_cable).amax(-1) > RESONANT * (sizes * ~on_cable).amax(-1)
        return Observation(
            blended.exp().masked_fill(is_other, torch.nan)[:, :n],
            shapes.masked_fill(~is_read | (is_other | is_resonant)[..., None], torch.nan)[:, :n],
            padded.frequency_noise.hypot(doubt)[:, :n],
            padded.shape_noise[:, :n],
        )


def tracked(bridge: Bridge) -> Bridge:
    """The bridge as a diagnosis takes it."""
    structure = bridge.structure
    has_families = isinstance(structure, Beam) and (structure.is_spine or structure.joints)
    has_cables = isinstance(structure, Matrices) and bridge.prior.model_error and structure.cables
    if bridge.is_tracked or not ((has_families or has_cables) and bridge.sensors):
        return bridge
    return TrackedBridge(**_fields_of(bridge), tracker=Tracker(bridge))


def sideways_shares(bridge: Bridge) -> Tensor:
    """The root of each mode's share of motion in twist and sway, (modes,), by which a spine's model
    errs. It is 0 for any other structure, and for an exact model.
    """
    if isinstance(bridge, TrackedBridge) and bridge.prior.model_error:
        return bridge.tracker.sideways[: bridge.n_modes]
    return torch.zeros(bridge.n_modes, dtype=torch.float64)


def _fields_of(bridge: Bridge) -> dict[str, Any]:
    return {each.name: getattr(bridge, each.name) for each in fields(Bridge)}


def _localised(logs: Tensor, shapes: Tensor, pieces: Tensor) -> Tensor:
    """The blends (modes, modes) of a cluster that each live on one of the bridge's `pieces`.

    They diagonalise position, as Foster and Boys (1960) localise orbitals. Their log frequencies
    break the ties within a piece, and give their order.
    """
    gram = shapes @ shapes.T
    position = shapes * pieces @ shapes.T + torch.diag((logs - logs.mean()) * gram.diagonal())
    root = torch.linalg.cholesky(gram).inverse()
    blends = nn.functional.normalize(torch.linalg.eigh(root @ position @ root.T)[1].T @ root)
    return blends[(blends**2 @ logs - logs.mean()).round(decimals=3).argsort(stable=True)]


def _assignment(scores: Tensor) -> Tensor:
    """Each row's column (..., n), by taking in turn the best of the `scores` (..., n, n) left."""
    chosen, n = torch.zeros_like(scores), scores.shape[-1]
    for _ in range(n):
        best = nn.functional.one_hot(scores.flatten(-2).argmax(-1), n * n).unflatten(-1, (n, n))
        chosen += best
        scores = scores.masked_fill(best.any(-1, keepdim=True) | best.any(-2, keepdim=True), -1)
    return chosen.argmax(-1)
