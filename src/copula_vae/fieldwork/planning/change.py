"""A change in one unknown, measured by its size in the direction that its prior expects."""

from typing import TypeVar

import numpy as np

from copula_vae.physics.unknowns.unknown import Unknown

Size = TypeVar("Size", float, np.ndarray)

SLIGHT = 0.01  # a smaller share counts as no change


class Change:
    """A loss of stiffness, or a gain in fixity or weight, as the prior's last component has it."""

    def __init__(self, unknown: Unknown) -> None:
        self._effect, start = unknown.effect, unknown.effect.unchanged
        (_, self.usual), *changes = unknown.prior.components
        # A prior with one component describes only the scatter of an unchanged bridge.
        self.chance, self.prior = changes[-1] if changes else (0.0, self.usual)
        down, up = start - self.prior.lower, self.prior.upper - start
        self.rises = self.prior.mean > start + SLIGHT or down <= 0
        self.largest = up if self.rises else down
        self.goes_both_ways = min(down, up) > SLIGHT
        self.typical = min(self.prior.sd, self.largest)

    def value(self, size: Size) -> Size:
        """The unknown's value after a change of this size."""
        return self._effect.unchanged + (size if self.rises else -size)

    def linear_size(self, size: Size) -> Size:
        """The size on a scale in which modes are nearly linear: flexibility, for a stiffness."""
        return size / self.value(size) if self._effect.reciprocal else size
