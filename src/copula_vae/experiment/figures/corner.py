"""Corner plots of the reference posterior and the network's estimate, side by side.

Each corner is one Axes with a unit cell for each panel: thirty Axes would take seconds to draw.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from copula_vae.arrays import Array
from copula_vae.experiment.evaluation.rqmc import Reference
from copula_vae.reporting.canvas import WIDTH, place
from copula_vae.reporting.density import Interval, kde, mass_levels, quantiles
from copula_vae.reporting.palette import BLUE, INK, MUTED, ORANGE, SEVERITY, STEEL

MAX_ZONES = 5
MASSES = (0.95, 0.8, 0.5)
CELL = 0.92  # a panel's share of its cell


def corner_figure(
    reference: Reference, estimate: Array, truth: Array, bounds: Interval, title: str
) -> Figure:
    """Both corners on the same axes. `estimate` is (draws, zones), equally weighted."""
    weakest = np.argsort(np.minimum(truth, estimate.mean(0)), kind="stable")
    zones = sorted(weakest[:MAX_ZONES].tolist())
    # Most prior points weigh nothing, and sorting them would take most of the time.
    kept = reference.weights > 1e-6 * reference.weights.max()
    points, weights = reference.z[kept][:, zones], reference.weights[kept]
    draws, true = estimate[:, zones], truth[zones]
    tails = (0.002, 0.998)
    seen = np.vstack([quantiles(points, tails, weights), quantiles(draws, tails), true])
    margin = 0.12 * np.ptp(seen, axis=0) + 1e-3
    lows, highs = np.clip([seen.min(0) - margin, seen.max(0) + margin], *bounds)
    windows = list(zip(lows.tolist(), highs.tolist(), strict=True))

    figure = Figure((WIDTH, 4.15))
    left, right = place(figure, 0.62, 0.6, 2.9, 2.9), place(figure, 4.22, 0.6, 2.9, 2.9)
    _corner(left, points, weights, true, windows, zones, ORANGE if reference.trusted else MUTED)
    _corner(right, draws, None, true, windows, zones, BLUE)
    left.set_title(f"Reference ({reference.method}, {reference.likelihood} likelihood)")
    right.set_title("Network estimate")
    note = f"{len(reference.z):,} points\nESS {reference.ess:,.0f}"
    left.text(1, 1, note, transform=left.transAxes, ha="right", va="top", color=MUTED)
    if not reference.trusted:
        warning = "ESS too small: do not trust this reference"
        box = {"facecolor": SEVERITY[3], "edgecolor": "none", "pad": 3}
        figure.text(0.985, 0.965, warning, ha="right", va="center", color="white", bbox=box)
    if len(zones) < len(truth):
        title += f", the {len(zones)} weakest of {len(truth)} zones"
    figure.text(0.015, 0.965, title, va="center", fontsize="large")
    handles: list[Artist] = [Line2D([], [], ls="", marker="*", ms=8, color=INK, label="Truth")]
    handles += [
        Patch(facecolor=shade, label=f"{mass:.0%}")
        for mass, shade in zip(MASSES[::-1], _shades(BLUE)[::-1], strict=True)
    ]
    if len(zones) > 1:
        right.legend(handles=handles, loc="upper right", borderaxespad=0, handlelength=1.2)
    return figure


def _shades(colour: str) -> list[tuple[float, float, float]]:
    return list(sns.light_palette(colour, len(MASSES) + 1))[1:]


def _corner(
    axes: Axes,
    points: Array,
    weights: Array | None,
    truth: Array,
    windows: Sequence[Interval],
    zones: Sequence[int],
    colour: str,
) -> None:
    n = len(zones)
    shades = _shades(colour)

    def within(index: int, values: Array) -> Array:
        low, high = windows[index]
        return CELL * (values - low) / (high - low)

    frames, stars = [], []
    for row in range(n):
        y = n - 1 - row
        for x in range(row + 1):
            frames.append([(x, y), (x + CELL, y), (x + CELL, y + CELL), (x, y + CELL)])
        for x in range(row):
            grids, density = kde(points[:, [x, row]], [windows[x], windows[row]], weights, 40)
            levels = np.unique([*mass_levels(density, MASSES), 2 * density.max()])
            across, up = x + within(x, grids[0]), y + within(row, grids[1])
            axes.contourf(across, up, density.T, levels, colors=shades[-len(levels) + 1 :])
            stars.append((x + within(x, truth[x]), y + within(row, truth[row])))
        (grid,), density = kde(points[:, [row]], [windows[row]], weights)
        across, up = row + within(row, grid), y + 0.9 * CELL * density / density.max()
        axes.fill([across[0], *across, across[-1]], [y, *up, y], fc=shades[0], ec=colour, lw=0.8)
        axes.plot([row + within(row, truth[row])] * 2, [y, y + CELL], color=INK, lw=0.8, ls="--")
    axes.add_collection(PolyCollection(frames, facecolors="none", edgecolors=STEEL, lw=0.5))
    axes.plot(*np.reshape(stars, (-1, 2)).T, "*", ms=8, mfc=INK, mec="white", mew=0.4, zorder=5)

    # Plain text and strokes stand in for ticks, which cost ten times as much.
    small: dict[str, Any] = {"fontsize": 7, "color": MUTED}
    marks: list[tuple[float, float]] = []
    step = 0.012 * n
    for index, (low, high) in enumerate(windows):
        rounded = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, high)
        values = np.array([v for v in rounded if low - 1e-9 <= v <= high + 1e-9])
        y, name = n - 1 - index, f"Zone {zones[index] + 1}"
        for value in values[:: 2 if len(values) > 2 else 1]:
            at = float(within(index, value))
            axes.text(
                index + at, -2 * step, f"{value:g}", ha="center", va="top", rotation=90, **small
            )
            marks += [(index + at, 0), (index + at, -step), (np.nan, np.nan)]
            if index:
                axes.text(-2 * step, y + at, f"{value:g}", ha="right", va="center", **small)
                marks += [(0, y + at), (-step, y + at), (np.nan, np.nan)]
        axes.text(index + CELL / 2, -9.5 * step, name, ha="center", va="top")
        if index:
            axes.text(-9.5 * step, y + CELL / 2, name, ha="right", va="center", rotation=90)
    axes.plot(*np.reshape(marks, (-1, 2)).T, color=MUTED, lw=0.5, clip_on=False)
    axes.set(xlim=(-0.01, n), ylim=(-0.01, n))
    axes.set_axis_off()
