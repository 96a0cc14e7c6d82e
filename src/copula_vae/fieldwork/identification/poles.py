"""A band's poles at many model orders, by pyOMA2's SSI-cov (Peeters and De Roeck, 1999).

The stable ones are clustered hierarchically (Magalhães, Cunha and Caetano, 2009).
"""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from pyoma2.functions import ssi
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import hadamard, polar, qr
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.bands import BLOCKS, Band
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.real_shapes import Complex

HIGHEST_ORDER, ORDER_STEP = 48, 2  # room for a dozen modes in a band, and as many noise poles
REPLICATE_STEP = 12  # replicates are solved at a few orders only
REWEIGHTING = 0.7  # a replicate weighs half the blocks up by this share, and the others down
MOST_REFERENCES = 12  # principal components that the past is reduced to
WEAKEST_COMPONENT = 1e-3  # of the strongest one's power: weaker ones are not raised to its level
MOST_DAMPING = 0.12  # beyond any bridge's; such poles fit the noise's colour
# Either of these puts two poles at a distance of 1. They are the customary stability limits.
FREQUENCY_APART, MAC_APART = 0.015, 0.1
STABLE = 0.5  # distance from one order to the next
CLUSTER = 1.0  # mean distance within a cluster
SAME = 2.0  # distance from its medoid, wider since replicates scatter more
DAMPING_SHARE = 0.3  # by which a stable pole's damping may change, as it is noisy
DAMPING_MARGIN = 0.002  # and beyond that, for a tone's, which is about zero
LEAST_ORDERS = 4  # a noise pole seldom lasts for as many
SPLIT = 4.0  # sds of an eigenvalue, by which noise may part equal ones beyond their half-width
MOST_COMPLEX = 0.5  # singular value of a group's shapes that no real ones account for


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

    @cached_property
    def is_stable(self) -> Mask:
        """Whether each matches one of the order before in frequency, damping and shape."""
        before = self.order[:, None] == self.order + ORDER_STEP
        allowed = DAMPING_SHARE * np.abs(self.damping) + DAMPING_MARGIN
        damped_alike = np.abs(self.damping[:, None] - self.damping) < allowed
        return (before & damped_alike & (self._distances(self) < STABLE)).any(1)

    def cluster_centres(self) -> list["Poles"]:
        """The medoid of each cluster of stable poles that spans enough orders."""
        if len(stable := self[self.is_stable]) < LEAST_ORDERS:
            return []
        table = stable._distances(stable).clip(0)
        labels = fcluster(linkage(squareform(table, checks=False), "average"), CLUSTER, "distance")
        clusters = (np.flatnonzero(labels == label) for label in np.unique(labels))
        return [
            stable[members[[table[np.ix_(members, members)].sum(1).argmin()]]]
            for members in clusters
            if len(set(stable.order[members])) >= LEAST_ORDERS
        ]

    def near(self, centre: "Poles") -> "Poles":
        """At each order, the pole nearest to `centre`, if one is near."""
        distances = centre._distances(self)[0]
        near = np.flatnonzero(distances < SAME)
        near = near[np.argsort(distances[near])]
        return self[near[np.unique(self.order[near], return_index=True)[1]]]

    def repeated(self, seconds: float) -> "Poles":
        """The groups that may be repeated poles in a record of `seconds`, with localised shapes.

        Any mixture of modes with one frequency is a mode too, and noise gives another at each
        order and in each replicate. On equal simple spans, the localised ones are a span each.
        """
        roots = 2 * np.pi * self.frequency * (1j * np.sqrt(1 - self.damping**2) - self.damping)
        decays = np.maximum(-roots.real, 0)
        sds = np.sqrt(2 * decays / seconds)  # the Cramér-Rao bound, for steady excitation
        is_near = np.abs(roots[:, None] - roots) < decays + SPLIT * sds
        labels = connected_components(is_near & is_near.T & (self.order[:, None] == self.order))[1]
        shapes, kept, counts = self.shape.copy(), np.zeros(len(self), bool), np.bincount(labels)
        for label in np.flatnonzero((counts > 1) & (counts <= shapes.shape[1])):
            group, count = labels == label, counts[label]
            basis = np.linalg.qr(shapes[group].T)[0].T
            _, sizes, real = np.linalg.svd(np.vstack([basis.real, basis.imag]), full_matrices=False)
            if sizes[count:].max(initial=0) < MOST_COMPLEX:
                mixing = localised(real[:count]) @ np.linalg.pinv(shapes[group])
                roots[group] = np.diag(mixing * roots[group] @ np.linalg.pinv(mixing))
                shapes[group], kept[group] = mixing @ shapes[group], True
        omega: Array = np.abs(roots)
        return Poles(self.order, omega / (2 * np.pi), -roots.real / omega, shapes)[kept]

    def _distances(self, others: "Poles") -> Array:
        distances = np.abs(np.log(self.frequency[:, None] / others.frequency)) / FREQUENCY_APART
        i, j = np.nonzero(distances < 2 * SAME)  # further apart, the shapes make no difference
        distances[i, j] += (1 - mac(self.shape[i], others.shape[j])) / MAC_APART
        return distances


class Subspace:
    """A band's Hankel matrices on the channels in use, and the poles that pyOMA2 finds in them.

    The channels are first turned into principal components of equal power, so that a weak mode
    shows at as low an order as a strong one. Shapes are corrected for the channels' `lags`, in s.
    """

    def __init__(self, band: Band, used: Indices, lags: Array) -> None:
        self.band, self.lags, self.cross = band, lags, band.cross[:, used[:, None], used]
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
        self._highest_order = min(HIGHEST_ORDER, len(used) * (self._block_rows - 2))
        with _quietly():
            self.poles = self._solve(self._whole, ORDER_STEP)

    @cached_property
    def replicates(self) -> list[Poles]:
        """The poles of each replicate, by Fay's balanced repeated replication (Judkins, 1990).

        They lie `REWEIGHTING` times as far from the record's own as another record's would lie
        from the truth. That holds under any traffic, and costs far less than pyOMA2's `calc_unc`.
        """
        weights = 1 + REWEIGHTING * hadamard(BLOCKS)[1:]
        step = min(REPLICATE_STEP, self._highest_order // 3)
        # To first order, only a change along the leading right singular vectors moves a pole.
        leading = np.linalg.eigh(self._whole.T @ self._whole)[1][:, -self._highest_order :]
        hankels = (_hankel(np.tensordot(w, self._lagged, 1)) @ leading for w in weights)
        with _quietly():
            return [self._solve(hankel, step) for hankel in hankels]

    def _solve(self, hankel: Array, step: int) -> Poles:
        top = self._highest_order // step * step
        fit: Any = ssi.SSI_fast(hankel, self._block_rows, top, step)  # observability, A and C
        found: Any = ssi.SSI_poles(fit[0], fit[1], fit[2], top, 1 / self.band.rate, step, HC=False)
        frequency, damping, shapes, eigenvalues = found[:4]  # (poles, orders, ...)
        kept = (eigenvalues.imag > 0) & (np.abs(damping) < MOST_DAMPING)
        kept &= (frequency >= self.band.low) & (frequency <= self.band.high)
        advance = np.exp(2j * np.pi * np.outer(frequency[kept], self.lags))
        shapes = shapes[kept] @ self._to_channels.T * advance
        return Poles(step * np.nonzero(kept)[1], frequency[kept], damping[kept], shapes)


def localised(shapes: Array) -> Array:
    """`shapes` (n, channels), rotated among themselves by quartimax (Carroll, 1953)."""
    pivots = qr(shapes, pivoting=True, mode="r")[1][: len(shapes)]
    turned = polar(shapes[:, pivots].T)[0] @ shapes
    for _ in range(5):
        turned = polar(turned**3 @ shapes.T)[0] @ shapes
    return turned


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
