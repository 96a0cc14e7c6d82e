"""Mode tracking, for a structure whose modes are known by where they live, not by their order.

Equal simple spans have equal frequencies, so only a shape says whose frequency fell. A spine's
bending, twisting and swaying modes cross freely. On these structures a diagnosis keeps each mode in
the place of the drawn mode that it resembles. Modes that the least coupling would mix are blended
back into the drawn shapes, each with the Rayleigh quotient of its blend for a frequency.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CLOSE, SPARE_MODES, blend_onto
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.physics.solvers.reduction import Reduction
from copula_vae.physics.solvers.solver import Modes

MOST_SPARES = 12  # solved above the last mode, to reach the end of its cluster
PROBES_PER_MODE = 8
# Modes in different places are blended if they are this near in log frequency, since spans are
# built unlike their drawings. Their magnitudes' correlation is then under the second.
REACH, OVERLAP = 0.15, 0.2


class Tracker(nn.Module):
    """Modes at a bridge's sensors and then its `probes` -> the tracked modes at those sensors."""

    dual: Tensor  # (modes, probes): expands a shape in the drawn ones
    among: Tensor  # (modes, modes): which are blended
    drawn: Tensor  # (modes, sensors)

    def __init__(self, bridge: Bridge) -> None:
        super().__init__()
        logs = bridge.with_spare_modes(MOST_SPARES).healthy_modes().frequencies.log()
        ends = [*(1 + (logs.diff() > CLOSE).nonzero()[:, 0]).tolist(), len(logs)]
        count = next((end for end in ends if end >= bridge.n_modes + SPARE_MODES), len(logs))
        everywhere = bridge.structure.probes("displacement")
        kept = everywhere[:: max(len(everywhere) // (PROBES_PER_MODE * count), 1)]
        self.probes = tuple(replace(p, name=f" {k}") for k, p in enumerate(kept))  # no user's name
        probed = replace(bridge, sensors=bridge.sensors + self.probes)
        frequencies, shapes = probed.with_spare_modes(count - bridge.n_modes).healthy_modes()
        x = [probe.x or 0.0 for probe in kept]
        pieces = torch.from_numpy(np.searchsorted(bridge.structure.joint_places, x))
        seen, logs = shapes[:, -len(kept) :], frequencies.log()
        runs = torch.arange(count).tensor_split([end for end in ends if end < count])
        blend = torch.block_diag(*(_localised(logs[run], seen[run], pieces) for run in runs))
        logs, seen = blend**2 @ logs, blend @ seen
        sizes, gaps = nn.functional.normalize(seen.abs()), (logs[:, None] - logs).abs()
        among = (gaps < CLOSE) | ((gaps < REACH) & (sizes @ sizes.T < OVERLAP))
        self.register_buffer("dual", torch.linalg.pinv(seen).T, persistent=False)
        self.register_buffer("among", among, persistent=False)
        self.register_buffer("drawn", blend @ shapes[:, : -len(kept)], persistent=False)

    def forward(self, modes: Modes, count: int) -> Modes:
        """The first `count`."""
        frequencies, shapes = modes
        own, seen = shapes.tensor_split([-len(self.probes)], -1)
        shares = self.dual.to(seen) @ seen.mT  # (..., places, modes)
        taken = _assignment(shares.detach() ** 2)
        # A place whose mode has risen past those solved takes what is left, which is unlike it.
        blend = shares * (self.among.to(seen) @ taken) + 1e-9 * taken
        blend = nn.functional.normalize(blend[..., :count, :], dim=-1)
        return Modes((blend**2 * frequencies[..., None, :]).sum(-1), blend @ own)


@dataclass(frozen=True)
class TrackedBridge(Bridge):
    """A bridge whose modes keep their places, and so need not be in order of frequency."""

    tracker: Tracker = field(kw_only=True, compare=False, repr=False)
    is_tracked = True

    @property
    def blended(self) -> Tensor:
        """Which of its modes are blended with which, (modes, modes)."""
        return self.tracker.among[: self.n_modes, : self.n_modes]

    @cached_property
    def probed(self) -> Bridge:
        """The plain bridge whose modes the `tracker` takes."""
        own = {each.name: getattr(self, each.name) for each in fields(Bridge)}
        plain = Bridge(**own | {"sensors": self.sensors + self.tracker.probes})
        return plain.with_spare_modes(len(self.tracker.among) - self.n_modes)

    def modes_at(self, states: Tensor, solver: str = "auto", *, exact: bool = False) -> Modes:
        return self.tracker(self.probed.modes_at(states, solver, exact=exact), self.n_modes)

    def with_spare_modes(self, count: int) -> Bridge:
        return super().with_spare_modes(min(count, len(self.tracker.among) - self.n_modes))

    @property
    def reduction(self) -> Reduction | None:
        return self.probed.reduction

    def track(self, paired: Observation) -> Observation:
        """Paired surveys (n, ...), blended as the model's modes are.

        A drawn shape stands in for each that is missing. The more a blend rests on those, the
        less is known of which frequency is its own, so its neighbours' scatter joins its noise.
        """
        groups, n, drawn = SensorGroups(self), self.n_modes, self.tracker.drawn
        among, padded = self.tracker.among, paired.padded(len(drawn))
        unit, seen = groups.unit(padded.shapes)
        logs, is_read = padded.frequencies.log(), groups.total(seen) > 0
        shapes = groups.total(drawn**2).sqrt() * unit.masked_fill(~seen, torch.nan)
        shapes, shares = blend_onto(groups, shapes.where(is_read, drawn), drawn, among)
        shares = shares * (is_read.any(-1) & logs.isfinite())[:, None]
        gaps, known = (logs[:, None] - logs[..., None]).nan_to_num(0.0) * among, shares.sum(-1)
        blended = logs + (shares * gaps).sum(-1) / known.clamp(min=1e-9)
        doubt = ((1 - known).clamp(min=0) * gaps.square().sum(-1) / among.sum(-1)).sqrt()
        return Observation(
            blended.exp()[:, :n],
            shapes.masked_fill(~is_read, torch.nan)[:, :n],
            paired.frequency_noise.hypot(doubt[:, :n]),
            paired.shape_noise,
        )


def tracked(bridge: Bridge) -> Bridge:
    """The bridge as a diagnosis takes it. An exact model's shapes can be compared as they are."""
    applies = bridge.structure.has_mode_families and bridge.prior.model_error
    if bridge.is_tracked or not applies or len(bridge.sensors) < 2:
        return bridge
    own = {each.name: getattr(bridge, each.name) for each in fields(Bridge)}
    return TrackedBridge(**own, tracker=Tracker(bridge))


def _localised(logs: Tensor, shapes: Tensor, pieces: Tensor) -> Tensor:
    """The blends (modes, modes) of a cluster that each live on one of the `pieces` between joints.

    They diagonalise position, as Foster and Boys (1960) localise orbitals. Their log frequencies
    break the ties within a piece, and give their order.
    """
    gram = shapes @ shapes.T
    position = shapes * pieces @ shapes.T + torch.diag((logs - logs.mean()) * gram.diagonal())
    root = torch.linalg.cholesky(gram).inverse()
    blends = nn.functional.normalize(torch.linalg.eigh(root @ position @ root.T)[1].T @ root)
    return blends[(blends**2 @ logs - logs.mean()).round(decimals=3).argsort(stable=True)]


def _assignment(scores: Tensor) -> Tensor:
    """Permutation matrices (..., n, n), made by taking the best `scores` that are left."""
    chosen, n = torch.zeros_like(scores), scores.shape[-1]
    for _ in range(n):
        best = nn.functional.one_hot(scores.flatten(-2).argmax(-1), n * n).unflatten(-1, (n, n))
        chosen += best
        scores = scores.masked_fill(best.any(-1, keepdim=True) | best.any(-2, keepdim=True), -1)
    return chosen
