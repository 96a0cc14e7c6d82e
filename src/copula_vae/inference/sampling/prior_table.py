"""The priors of any list of unknowns, as tables that compiled code can read.

SMC works in *coordinates* in which modes are nearly linear: 1/value for a stiffness, and the
value itself otherwise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.physics.unknowns.priors import Prior
from copula_vae.physics.unknowns.unknown import Unknown

CELLS = 2048  # in the table of each component's density
NEGLIGIBLE = 1e-200  # a normal density is this far down at 30 sd
LEAST_MASS = 1e-10  # a smaller difference of a distribution function is mostly rounding

# One mixture component of one unknown's prior.
COMPONENT = np.dtype(
    [
        ("weight", float),
        ("row", np.intp),  # in `densities`
        ("reciprocal", bool),
        ("centre", float),  # with `precision`, its normal approximation, in coordinates
        ("precision", float),
        ("low", float),  # its bounds, in coordinates
        ("high", float),
        ("start", float),  # the value at which its cells start
        ("cells_per_unit", float),
    ],
    align=True,
)


class PriorTable(NamedTuple):
    reciprocal: Mask  # (unknowns,): whether the coordinate is 1/value
    first: Indices  # (unknowns + 1,): unknown i has components first[i] to first[i + 1]
    components: NDArray[np.void]  # of type COMPONENT; each unknown's likeliest comes first
    densities: Array  # (rows, CELLS): of the value, on equal cells

    def convert(self, values: Array) -> Array:
        """States (..., unknowns) to coordinates, or back."""
        return np.divide(1, values, out=values.copy(), where=self.reciprocal)


@lru_cache(maxsize=32)
def prior_table(unknowns: tuple[Unknown, ...]) -> PriorTable:
    reciprocal = [unknown.effect.reciprocal and unknown.prior.lower > 0 for unknown in unknowns]
    rows: dict[Prior, int] = {}
    first, components = [0], []
    for unknown, inverted in zip(unknowns, reciprocal, strict=True):
        for weight, prior in sorted(unknown.prior.components, key=lambda pair: -pair[0]):
            if weight > 0:
                row = rows.setdefault(prior, len(rows))
                components.append((weight, row, inverted, *_describe(prior, inverted)))
        first.append(len(components))
    densities = np.array([_cells(prior)[1] for prior in rows])
    return PriorTable(
        np.array(reciprocal), np.array(first), np.array(components, COMPONENT), densities
    )


def _describe(prior: Prior, reciprocal: bool) -> tuple[float, ...]:
    """The fields of COMPONENT from `centre` on."""
    edges, density = _cells(prior)
    coordinates = 1 / edges if reciprocal else edges
    middles = (coordinates[1:] + coordinates[:-1]) / 2
    centre = np.average(middles, weights=density)
    variance = np.average((middles - centre) ** 2, weights=density)
    bounds = coordinates.min(), coordinates.max()
    return centre, 1 / variance, *bounds, edges[0], CELLS / np.ptp(edges)


@lru_cache(maxsize=256)
def _cells(prior: Prior) -> tuple[Array, Array]:
    """Edges (CELLS + 1,) across the values that the prior allows, and each cell's density."""
    edges = torch.linspace(prior.lower, prior.upper, 8 * CELLS + 1, dtype=torch.float64)
    allowed = (_mean_density(prior, edges) > NEGLIGIBLE).nonzero()
    low, high = float(edges[allowed.min()]), float(edges[allowed.max() + 1])
    edges = torch.linspace(low, high, CELLS + 1, dtype=torch.float64)
    return edges.numpy(), _mean_density(prior, edges).numpy()


def _mean_density(prior: Prior, edges: torch.Tensor) -> torch.Tensor:
    mass, middles = prior.cdf(edges).diff(), (edges[1:] + edges[:-1]) / 2
    return torch.where(mass > LEAST_MASS, mass / edges.diff(), prior.density(middles))
