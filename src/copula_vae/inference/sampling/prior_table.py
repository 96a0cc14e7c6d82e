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
SEARCH_CELLS = 2**14  # of the grid that finds where a density is not negligible
NEGLIGIBLE = 1e-200  # a normal density is this far down at 30 sd
LEAST_MASS = 1e-10  # a smaller difference of a distribution function is mostly rounding

# One component of one unknown's prior.
COMPONENT = np.dtype(
    [
        ("weight", float),
        ("centre", float),  # with `precision`, its normal approximation, in coordinates
        ("precision", float),
        ("low", float),  # its bounds, in coordinates
        ("high", float),
        ("origin", float),  # a value's index in `densities` is origin + cells_per_unit × value
        ("cells_per_unit", float),
        ("before", float),  # the indices of the zeros on either side of its cells
        ("after", float),
        ("reciprocal", bool),
    ],
    align=True,
)


class PriorTable(NamedTuple):
    reciprocal: Mask  # (unknowns,): whether the coordinate is 1/value
    first: Indices  # (unknowns + 1,): unknown i has components first[i] to first[i + 1]
    components: NDArray[np.void]  # of type COMPONENT; each unknown's likeliest comes first
    densities: Array  # of the value, on equal cells; one component's after another's

    def convert(self, values: Array) -> Array:
        """States (..., unknowns) to coordinates, or back."""
        with np.errstate(divide="ignore"):
            return np.where(self.reciprocal, 1 / values, values)


@lru_cache(maxsize=32)
def prior_table(unknowns: tuple[Unknown, ...]) -> PriorTable:
    reciprocal = [unknown.effect.reciprocal and unknown.prior.lower > 0 for unknown in unknowns]
    rows: dict[Prior, int] = {}
    first, components = [0], []
    for unknown, inverted in zip(unknowns, reciprocal, strict=True):
        for weight, prior in sorted(unknown.prior.components, key=lambda pair: -pair[0]):
            if weight > 0:
                row = rows.setdefault(prior, len(rows))
                components.append((weight, *_describe(prior, inverted, row)))
        first.append(len(components))
    densities = np.concatenate([np.pad(_cells(prior)[1], 1) for prior in rows])
    return PriorTable(
        np.array(reciprocal), np.array(first), np.array(components, COMPONENT), densities
    )


@lru_cache(maxsize=256)
def _describe(prior: Prior, reciprocal: bool, row: int) -> tuple[float, ...]:
    """The fields of COMPONENT that follow the weight."""
    edges, density = _cells(prior)
    coordinates = 1 / edges if reciprocal else edges
    middles = (coordinates[1:] + coordinates[:-1]) / 2
    centre = np.average(middles, weights=density)
    variance = np.average((middles - centre) ** 2, weights=density)
    cells_per_unit, before = CELLS / (edges[-1] - edges[0]), row * (CELLS + 2)
    origin = before + 1 - cells_per_unit * edges[0]
    bounds = coordinates.min(), coordinates.max()
    indices = origin, cells_per_unit, before, before + CELLS + 1
    return centre, 1 / variance, *bounds, *indices, reciprocal


@lru_cache(maxsize=256)
def _cells(prior: Prior) -> tuple[Array, Array]:
    """Edges (CELLS + 1,) across the values that the prior allows, and each cell's density."""
    edges = torch.linspace(prior.lower, prior.upper, SEARCH_CELLS + 1, dtype=torch.float64)
    allowed = (_mean_density(prior, edges) > NEGLIGIBLE).nonzero()
    low, high = float(edges[allowed.min()]), float(edges[allowed.max() + 1])
    edges = torch.linspace(low, high, CELLS + 1, dtype=torch.float64)
    return edges.numpy(), _mean_density(prior, edges).numpy()


def _mean_density(prior: Prior, edges: torch.Tensor) -> torch.Tensor:
    mass, middles = prior.cdf(edges).diff(), (edges[1:] + edges[:-1]) / 2
    return torch.where(mass > LEAST_MASS, mass / edges.diff(), prior.density(middles))
