"""A mode on the sensors alone, where there is no bridge file to draw."""

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.reporting.palette import BLUE, INK, RULE
from copula_vae.reporting.views.sketch import Sketch
from copula_vae.reporting.views.view import add_section, dot_size

LIFT, DEPTH, TALLEST = 22.0, 70.0, 90.0  # px: a peak of 1, the deck's width, and any height
_AXES = np.array([(1, 0), (0.6, -0.8), (0, -1)])  # x, y and z, to the right and down


def wireframe(width: float, positions: Array, motions: Array) -> Sketch:
    """Points (channels, 3), joined to their neighbours and moved by `motions` (channels, 3).

    Channels at one point move it together. The deck's width is not to scale.
    """
    points, owner = np.unique(positions, axis=0, return_inverse=True)
    moves = np.zeros(points.shape)
    np.add.at(moves, owner.ravel(), motions)
    sizes = np.ptp(points, axis=0)
    length = width - 2 * LIFT - _AXES[1, 0] * DEPTH * bool(sizes[1])
    height = min(TALLEST, length * sizes[2] / sizes[0]) if sizes[0] else TALLEST
    scaled = (points - points.min(0)) / np.where(sizes, sizes, 1) * (length, DEPTH, height)
    still = scaled @ _AXES
    still += LIFT - still.min(0)
    moved, links = still + LIFT * moves @ _AXES, _neighbours(points)
    sketch = Sketch(width, still[:, 1].max() + LIFT + 4)
    sketch.line(still[links], RULE)
    sketch.line(moved[links], INK, 1.1)
    sketch.dots(moved, BLUE, 0.8 * dot_size(len(points)))
    x = points[np.abs(moves[:, 2]).argmax(), 0]
    here = np.abs(points[:, 0] - x) <= 0.02 * sizes[0]
    add_section(sketch, x, points[here, 1], LIFT * moves[here, 2])
    return sketch


def _neighbours(points: Array) -> Indices:
    """The relative neighbourhood graph (Toussaint, 1980), which on a grid is the grid's lines."""
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    is_near = [np.maximum(row, apart).min(1) >= row * (1 - 1e-9) for row in apart]
    return np.argwhere(np.triu(is_near, 1))
