"""The constants of common cross-sections, from their sizes."""

from collections.abc import Mapping

import numpy as np

from copula_vae.arrays import Array

# The sizes that each shape needs, and those that it may have.
_FLANGED = "width", "depth", "web", "flange"
SHAPES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "rectangle": (("width", "depth"), ()),
    "T": (_FLANGED, ()),
    "I": (_FLANGED, ("bottom_width", "bottom_flange")),
    "box": (_FLANGED, ("bottom_width", "bottom_flange")),
}


def constants_of(shape: str, sizes: Mapping[str, Array]) -> dict[str, Array]:
    """A, I, I_lateral and J. An open section's J is the sum of its plates'."""
    b, t, y, z = map(np.array, zip(*plates_of(shape, sizes), strict=True))
    areas = b * t
    area = areas.sum(0)
    centroid = (areas * z).sum(0) / area
    torsion = _torsion_constant(b, t).sum(0)
    if shape == "box":  # Bredt's formula, on the walls' centre lines
        width, height = 2 * y[1], z[-1] - z[0]
        perimeter = width / t[0] + width / t[-1] + 2 * height / b[1]
        torsion = torsion + 4 * (width * height) ** 2 / perimeter
    return {
        "A": area,
        "I": (areas * (t**2 / 12 + (z - centroid) ** 2)).sum(0),
        "I_lateral": (areas * (b**2 / 12 + y**2)).sum(0),
        "J": torsion,
    }


def plates_of(shape: str, sizes: Mapping[str, Array]) -> list[tuple[Array, Array, Array, Array]]:
    """Each rectangle's width and height, and its centre's y and depth, from the top down."""
    width, depth = sizes["width"], sizes["depth"]
    axis = 0 * width
    if shape == "rectangle":
        return [(width, depth, axis, depth / 2)]
    top, web = sizes["flange"], sizes["web"]
    bottom = axis if shape == "T" else sizes.get("bottom_flange", top)
    bottom_width, clear = sizes.get("bottom_width", width), depth - top - bottom
    webs = [(bottom_width - web) / 2, (web - bottom_width) / 2] if shape == "box" else [axis]
    plates = [(width, top, axis, top / 2), *((web, clear, y, top + clear / 2) for y in webs)]
    return plates if shape == "T" else [*plates, (bottom_width, bottom, axis, depth - bottom / 2)]


def _torsion_constant(b: Array, t: Array) -> Array:
    """Of a rectangle, by Saint-Venant's series."""
    long, short = np.maximum(b, t), np.minimum(b, t)
    series = sum(np.tanh(n * np.pi * long / (2 * short)) / n**5 for n in range(1, 12, 2))
    return np.asarray(long * short**3 / 3 * (1 - 192 / np.pi**5 * short / long * series))
