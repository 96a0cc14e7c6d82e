"""The outline of a mesh of solids or shells, whose elements are known only by their nodes."""

import numpy as np

from copula_vae.arrays import Array


def silhouettes(ends: Array) -> list[Array]:
    """Closed outlines, each (corners, 2), around lines (lines, 2 ends, 2) in pixels.

    They are the outer edges of an alpha shape (Edelsbrunner, Kirkpatrick and Seidel, 1983): the
    Delaunay triangles with no side longer than the longest line.
    """
    from scipy.spatial import Delaunay, QhullError

    pixels = np.unique((2 * ends.reshape(-1, 2)).round() @ [1, 1j]) / 2
    points = np.column_stack([pixels.real, pixels.imag])
    try:
        triangles = Delaunay(points).simplices  # each one anticlockwise
    except (QhullError, ValueError):  # seen edge on, or empty
        return [points[[0, -1]]] if len(points) else []
    longest = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).max() + 1
    sides = np.stack([triangles, np.roll(triangles, -1, 1)], -1)
    sides = sides[(abs(np.diff(pixels[sides])) <= longest).all((1, 2))].reshape(-1, 2)
    # An inner side belongs to two triangles, which run along it in opposite directions.
    outer = sides[~np.isin(sides @ [len(points), 1], sides @ [1, len(points)])]
    loops = (points[loop] for loop in _loops(outer.tolist()))
    return [loop for loop in loops if _area(loop) > 0]  # holes run clockwise


def _loops(sides: list[list[int]]) -> list[list[int]]:
    following: dict[int, list[int]] = {}
    for start, end in sides:
        following.setdefault(start, []).append(end)
    loops = []
    for start, ends in following.items():
        while ends:
            loops.append(loop := [start, ends.pop()])
            while loop[-1] != start:
                loop.append(following[loop[-1]].pop())
    return loops


def _area(loop: Array) -> float:
    return float(loop[:-1, 0] @ loop[1:, 1] - loop[1:, 0] @ loop[:-1, 1]) / 2
