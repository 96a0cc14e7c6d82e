"""The paper's damage profile: each zone's marginal posterior, as a violin over the bridge."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.reporting.canvas import BEAM_HEIGHT, WIDTH, along, draw_beam, place
from copula_vae.reporting.density import Interval, quantiles, violin
from copula_vae.reporting.palette import BLUE, INK, SEVERITY, severity
from copula_vae.reporting.sketch import spaced

MOST_LABELS = 30
SKETCH_ROOM = 0.95  # inches under the violins, for the bridge and its axis


def profile_figure(
    bridge: Bridge, samples: Array, truth: Array, bounds: Interval, title: str
) -> Figure:
    """Violins of `samples` (draws, zones), coloured like the zones by the true factor (zones,).

    Zones that lie in one row stand over a picture of the bridge. Others go by their numbers.
    """
    in_row = _in_one_row(bridge)
    bottom = 0.5 + SKETCH_ROOM * in_row
    figure = Figure((WIDTH, bottom + 2.55))
    axes = place(figure, 0.6, bottom, 5.7, 2.2)
    colours = [severity((1 - factor) / (1 - bounds[0])) for factor in truth]
    if in_row:
        extents = np.array([(zone.start, zone.end) for zone in bridge.zones], dtype=float)
        along(axes, bridge)
        sketch = place(figure, 0.6, 0.48, 5.7, BEAM_HEIGHT)
        draw_beam(sketch, bridge, colours)
        sketch.set_xlabel("Position (m)")
    else:
        extents = np.arange(bridge.n_zones)[:, None] + np.array([0.5, 1.5])
        axes.set_xlim(0.4, bridge.n_zones + 0.6)
    _violins(axes, extents, samples, truth, bounds, colours)
    axes.set_title(title)
    scale = LinearSegmentedColormap.from_list("severity", SEVERITY[::-1])
    figure.colorbar(
        ScalarMappable(Normalize(bounds[0], 1), scale),
        cax=place(figure, 6.45, bottom, 0.12, 2.2),
        label="True stiffness factor",
    )
    return figure


def _in_one_row(bridge: Bridge) -> bool:
    """Whether each zone has a place along the bridge, past the end of the one before."""
    edges = [edge for zone in bridge.zones for edge in (zone.start, zone.end) if edge is not None]
    placed = bridge.length is not None and len(edges) == 2 * bridge.n_zones
    return placed and all(left <= right for left, right in pairwise(edges))


def _violins(
    axes: Axes,
    extents: Array,
    samples: Array,
    truth: Array,
    bounds: Interval,
    colours: Sequence[str],
) -> None:
    """`extents` (zones, 2) says where each zone starts and ends on the x axis."""
    centres, length = extents.mean(1), np.ptp(axes.get_xlim())
    reach = np.minimum(0.4 * np.ptp(extents, axis=1), 0.065 * length)
    for zone, centre in enumerate(centres):
        heights, widths = violin(samples[:, zone], bounds)
        across = centre + reach[zone] * np.concatenate([-widths, widths[::-1]])
        axes.fill(across, [*heights, *heights[::-1]], fc=colours[zone], ec=INK, lw=0.6)

    size = float(np.clip(150 / len(centres), 4, 11))
    low, median, high = quantiles(samples, (0.025, 0.5, 0.975))
    axes.vlines(centres, low, high, color=INK, lw=1, label="95% interval")
    axes.plot(centres, median, "o", ms=size / 3, mfc="white", mec=INK, mew=0.6, label="Median")
    axes.plot(centres, truth, "*", ms=size, mfc=BLUE, mec="white", mew=0.5, label="Truth")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.1)
    named = spaced(centres, length / MOST_LABELS)
    axes.set_xticks(centres[named], [str(zone + 1) for zone in named])
    axes.set(ylim=(bounds[0] - 0.02, bounds[1] + 0.02), ylabel="Stiffness factor")
    axes.annotate("Zone", (0, 0), (-6, -5), "axes fraction", "offset points", ha="right", va="top")
    axes.tick_params(axis="x", length=0, pad=5)
    axes.spines["bottom"].set_visible(False)
    axes.grid(axis="y")
