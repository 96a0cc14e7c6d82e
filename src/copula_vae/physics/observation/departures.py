"""How modes differ from the healthy bridge's."""

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import (
    CloseModes,
    align_modes,
    blend_of,
    sort_clusters,
)
from copula_vae.physics.observation.noise import Observation, SensorGroups, noise_peaks
from copula_vae.physics.solvers.solver import Modes


class Departures(nn.Module):
    """Modes -> (..., modes, 1 + sensors), in the units of the noise's levels, with NaN for gaps.

    Those are a log ratio of frequencies, and then each reading's difference as a share of the peak.
    As in the likelihood, the last mode is compared with its best blend with the `spares` above it.
    """

    frequencies: Tensor  # (modes,)
    shapes: Tensor  # (modes, sensors)
    top_frequencies: Tensor  # (1 + spares,): of the last mode and the spares, if there are any
    top_shapes: Tensor  # (1 + spares, sensors)

    def __init__(self, bridge: Bridge, spares: int = 0) -> None:
        super().__init__()
        self.spares = spares
        self.groups, self.close_modes = SensorGroups(bridge), CloseModes(bridge)
        for name in ("frequencies", "shapes", "top_frequencies", "top_shapes"):
            self.register_buffer(name, None)
        self.refer_to(bridge)

    def refer_to(self, bridge: Bridge, measured: Tensor | None = None) -> None:
        """Take this variant of the bridge, such as the one as built, for the healthy one.

        Its `measured` shapes (modes, sensors) fix the last mode's usual blend with the spares.
        """
        modes = bridge.healthy_modes()
        if self.spares:
            wide = bridge.with_spare_modes(self.spares).healthy_modes()
            self.top_frequencies, self.top_shapes = (p[-1 - self.spares :].clone() for p in wide)
            modes = self._narrow(wide, (modes.shapes if measured is None else measured)[-1:])
        self.frequencies = modes.frequencies
        self.shapes = modes.shapes / noise_peaks(bridge, modes.shapes)

    def without_spares(self, wide: Modes) -> Modes:
        """Modes (count, ...) without their spares, and with the last as its usual blend."""
        if not self.spares:
            return wide
        return self._narrow(wide, self.shapes[-1:].expand(len(wide.shapes), 1, -1))

    def forward(self, modes: Modes | Observation) -> Tensor:
        joined = self.close_modes(modes.frequencies)
        turned = align_modes(self.groups, modes.shapes, self.shapes, joined)
        frequencies, shapes = self._facing(turned)
        shifts = (sort_clusters(modes.frequencies, joined) / frequencies).log()
        return torch.cat([shifts[..., None], self.groups.overlay(turned, shapes) - shapes], -1)

    def _facing(self, measured: Tensor) -> Modes:
        """The healthy modes, with the last blended to match that of `measured`."""
        if not self.spares:
            return Modes(self.frequencies, self.shapes)
        usual, top = self.shapes[-1:], Modes(self.top_frequencies, self.top_shapes)
        last = blend_of(self.groups, top, self.groups.overlay(measured[..., -1:, :], usual))
        scale = self.groups.peak(usual) / self.groups.peak(last.shapes)
        below = Modes(
            self.frequencies[:-1].expand(*measured.shape[:-2], -1),
            self.shapes[:-1].expand_as(measured[..., :-1, :]),
        )
        return _stacked(below, Modes(last.frequencies, last.shapes * scale))

    def _narrow(self, wide: Modes, target: Tensor) -> Modes:
        last = -1 - self.spares
        top = Modes(wide.frequencies[..., last:], wide.shapes[..., last:, :])
        below = Modes(wide.frequencies[..., :last], wide.shapes[..., :last, :])
        return _stacked(below, blend_of(self.groups, top, target))


def _stacked(below: Modes, above: Modes) -> Modes:
    return Modes(
        torch.cat([below.frequencies, above.frequencies], -1),
        torch.cat([below.shapes, above.shapes], -2),
    )
