"""Runs the banded kernels on a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.solvers.band import BLOCKS, Band
from copula_vae.physics.solvers.kernel import adjoint, modes
from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.physics.solvers.kernel.lanes import WIDTH
from copula_vae.physics.solvers.kernel.threads import aligned, share

SCRATCH_ROWS = 10
# In scenarios × modes × nodes: about a millisecond, which repays the start of a thread.
WORK_PER_CHUNK = 100_000


_solve, _differentiate = compiled(modes.solve), compiled(adjoint.differentiate)


def solve(band: Band, z: Array, keep_vectors: bool) -> tuple[Array, Array, Any, Array]:
    """Frequencies, shapes, which scenarios passed the check, and what `differentiate` needs."""
    n_modes, dofs = band.start.shape
    frequencies = np.empty((len(z), n_modes))
    shapes = np.empty((len(z), n_modes, len(band.sensor_node)))
    solved = np.empty(len(z), dtype=bool)
    vectors = aligned(-(-len(z) // WIDTH) if keep_vectors else 0, n_modes, dofs * WIDTH)
    _launch(_solve, band, (z, frequencies, shapes, solved), vectors)
    return frequencies, shapes, solved, vectors


def differentiate(
    band: Band, z: Array, frequencies: Array, vectors: Array, d_frequencies: Array, d_shapes: Array
) -> Array:
    d_z = np.empty_like(z)
    _launch(_differentiate, band, (z, frequencies, d_frequencies, d_shapes, d_z), vectors)
    return d_z


def _launch(kernel: Callable[..., None], band: Band, arrays: tuple, vectors: Array) -> None:
    def run(scratch: Array, start: int, stop: int) -> None:
        parts = (array[start * WIDTH : stop * WIDTH] for array in arrays)
        kernel(band, scratch, *parts, vectors[start:stop])

    longest = max(2 * BLOCKS * band.nodes, len(band.sensor_node), band.energy.shape[1])
    worthwhile = len(arrays[0]) * len(band.eigenvalues) * band.nodes // WORK_PER_CHUNK
    share(run, len(arrays[0]), worthwhile, (SCRATCH_ROWS, longest))
