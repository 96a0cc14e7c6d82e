"""A band's poles at many model orders, by pyOMA2's SSI-cov (Peeters and De Roeck, 1999)."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pyoma2.functions import ssi
from scipy.linalg import hadamard

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.bands import BLOCKS, Band
from copula_vae.physics.observation.real_shapes import Complex

HIGHEST_ORDER, ORDER_STEP = 48, 2  # room for a dozen modes in a band, and as many noise poles
REPLICATE_STEP = 12  # replicates are solved at a few orders only
REWEIGHTING = 0.7  # a replicate weighs half the blocks up by this share, and the others down
MOST_REFERENCES = 12  # principal components that the past is reduced to
WEAKEST_COMPONENT = 1e-3  # of the strongest one's power: weaker ones are not raised to its level
MOST_DAMPING = 0.12  # beyond any bridge's; such poles fit the noise's colour


@dataclass(frozen=True)
class Poles:
    order: Indices  # (poles,)
    frequency: Array  # Hz
    damping: Array  # ratio; about zero, and of either sign, for a tone
    shape: Complex  # (poles, channels), each channel in units of its own rms

    def __getitem__(self, chosen: Mask | Indices) -> "Poles":
        return Poles(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.order)


class Subspace:
    """A band's Hankel matrices on the channels in use, and the poles that pyOMA2 finds in them.

    The channels are first turned into principal components of equal power, so that a weak mode
    shows at as low an order as a strong one.
    """

    def __init__(self, band: Band, used: Indices) -> None:
        self.band, self.used = band, used
        self._block_rows = band.lagged.shape[1] // 2
        lagged = band.lagged[:, :, used[:, None], used]
        covariance = lagged[:, 0].sum(0)
        self.rms = np.sqrt(covariance.diagonal())
        powers, directions = np.linalg.eigh(covariance / np.outer(self.rms, self.rms))
        sizes = np.sqrt(powers + WEAKEST_COMPONENT * powers[-1])
        self._to_channels = directions * sizes
        to_components = (directions / sizes).T / self.rms
        self._lagged = to_components @ lagged @ to_components[-MOST_REFERENCES:].T
        self._whole = _hankel(self._lagged.sum(0))
        self.highest_order = min(HIGHEST_ORDER, len(used) * (self._block_rows - 2))

    def poles(self) -> Poles:
        return self._solve(self._whole, ORDER_STEP)

    def replicates(self) -> list[Poles]:
        """The poles of each replicate, by Fay's balanced repeated replication (Judkins, 1990).

        They lie `REWEIGHTING` times as far from the record's own as another record's would lie
        from the truth. That holds under any traffic, and costs far less than pyOMA2's `calc_unc`.
        """
        weights = 1 + REWEIGHTING * hadamard(BLOCKS)[1:]
        step = min(REPLICATE_STEP, self.highest_order // 3)
        # To first order, only a change along the leading right singular vectors moves a pole.
        leading = np.linalg.eigh(self._whole.T @ self._whole)[1][:, -self.highest_order :]
        hankels = (_hankel(np.tensordot(w, self._lagged, 1)) @ leading for w in weights)
        return [self._solve(hankel, step) for hankel in hankels]

    def _solve(self, hankel: Array, step: int) -> Poles:
        top = self.highest_order // step * step
        with _quietly():
            observability: Any  # pyOMA2 annotates it as a list, and returns an array
            observability, transitions, outputs, _ = ssi.SSI_fast(
                hankel, self._block_rows, top, step
            )
            found: Any = ssi.SSI_poles(
                observability, transitions, outputs, top, 1 / self.band.rate, step, HC=False
            )
        frequency, damping, shapes, eigenvalues = found[:4]  # (poles, orders, ...)
        kept = (eigenvalues.imag > 0) & (np.abs(damping) < MOST_DAMPING)
        kept &= (frequency >= self.band.low) & (frequency <= self.band.high)
        shapes = shapes[kept] @ self._to_channels.T
        return Poles(step * np.nonzero(kept)[1], frequency[kept], damping[kept], shapes)


def _hankel(lagged: Array) -> Array:
    """The block Hankel matrix from lag 1 on, which leaves out the sensors' white noise."""
    rows = np.arange(len(lagged) // 2)
    blocks = lagged[1 + rows[:, None] + rows]
    return blocks.transpose(0, 2, 1, 3).reshape(len(rows) * lagged.shape[1], -1)


@contextmanager
def _quietly() -> Iterator[None]:
    """pyOMA2 logs each step, and draws progress bars that have no switch."""
    logger = logging.getLogger("pyoma2")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)
