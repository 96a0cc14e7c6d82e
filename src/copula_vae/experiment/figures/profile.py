"""The paper's damage profile: each zone's marginal posterior, as a violin over the bridge."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge
from copula_vae.reporting.canvas import WIDTH, place
from copula_vae.reporting.density import Interval, quantiles, violin
from copula_vae.reporting.palette import BLUE, INK, SEVERITY, severity
from copula_vae.reporting.scale import spaced
from copula_vae.reporting.structure_axes import PIXELS, draw_sketch
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.sketch import LEFT, RIGHT
from copula_vae.reporting.views.view import Paint

MOST_LABELS = 30
PLOT = 5.7  # inches across the violins


def profile_figure(
    bridge: Bridge, samples: Array, truth: Array, bounds: Interval, title: str
) -> Figure:
    """Violins of `samples` (draws, zones), coloured like the zones by the true factor (zones,).

    Zones in one row stand over their places on the bridge. Others go by their numbers.
    """
    colours = [severity((1 - factor) / (1 - bounds[0])) for factor in truth]
    view, width = view_of(bridge), LEFT + PIXELS * PLOT + RIGHT
    by_name = {zone.name: colour for zone, colour in zip(bridge.zones, colours, strict=True)}
    sketch, along = view.structure(width, Paint(by_name)), view.along(width)
    room = sketch.height / PIXELS
    bottom = room + (0.05 if along else 0.4)
    figure = Figure((WIDTH, bottom + 2.55))
    axes = place(figure, 0.6, bottom, PLOT, 2.2)
    draw_sketch(place(figure, 0.6 - LEFT / PIXELS, 0.05, width / PIXELS, room), sketch)
    if along:
        extents = np.array([(zone.start, zone.end) for zone in bridge.zones], dtype=float)
        axes.set(xlim=(along.low, along.high), xticks=[])
    else:
        extents = np.arange(bridge.n_zones)[:, None] + np.array([0.5, 1.5])
        _number_zones(axes, bridge.n_zones)
    _violins(axes, extents, samples, truth, bounds, colours)
    axes.set_title(title)
    scale = LinearSegmentedColormap.from_list("severity", SEVERITY[::-1])
    figure.colorbar(
        ScalarMappable(Normalize(bounds[0], 1), scale),
        cax=place(figure, 6.45, bottom, 0.12, 2.2),
        label="True stiffness factor",
    )
    return figure


def _number_zones(axes: Axes, count: int) -> None:
    numbers = [zone + 1 for zone in spaced(range(count), count / MOST_LABELS)]
    axes.set(xlim=(0.4, count + 0.6), xticks=numbers)
    axes.annotate("Zone", (0, 0), (-6, -5), "axes fraction", "offset points", ha="right", va="top")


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
    axes.set(ylim=(bounds[0] - 0.02, bounds[1] + 0.02), ylabel="Stiffness factor")
    axes.tick_params(axis="x", length=0, pad=5)
    axes.spines["bottom"].set_visible(False)
    axes.grid(axis="y")
