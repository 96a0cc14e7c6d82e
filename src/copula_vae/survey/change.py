"""The change that an unknown's prior expects, by its size."""

from typing import TypeVar

import numpy as np

from copula_vae.unknowns.unknown import Unknown

Size = TypeVar("Size", float, np.ndarray)

SLIGHT = 0.01


class Change:
    """A loss of stiffness, a gain in fixity or in weight: whichever way the prior leans."""

    def __init__(self, unknown: Unknown) -> None:
        self._effect, start = unknown.effect, unknown.effect.unchanged
        (_, self.usual), *changes = unknown.prior.components
        # A prior with one peak is all scatter, and has no change of its own.
        self.chance, self.prior = changes[-1] if changes else (0.0, self.usual)
        down, up = start - self.prior.lower, self.prior.upper - start
        self.rises = self.prior.mean > start + SLIGHT or down <= 0
        self.largest = up if self.rises else down
        self.goes_both_ways = min(down, up) > SLIGHT
        self.typical = min(self.prior.sd, self.largest)

    def value(self, size: Size) -> Size:
        """The unknown's value after a change of this size."""
        return self._effect.unchanged + (size if self.rises else -size)

    def strength(self, size: Size) -> Size:
        """What the modes' response is nearly proportional to. It is the size, if that is small."""
        return size / self.value(size) if self._effect.reciprocal else size
