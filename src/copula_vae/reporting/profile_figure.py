"""The paper's damage profile: each zone's marginal posterior, as a violin over the beam."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.reporting.canvas import BEAM_HEIGHT, WIDTH, along, draw_beam, place
from copula_vae.reporting.density import Interval, quantiles, violin
from copula_vae.reporting.palette import BLUE, INK, SEVERITY, severity
from copula_vae.reporting.sketch import spaced, zone_centres


def profile_figure(
    bridge: Bridge, samples: Array, truth: Array, bounds: Interval, title: str
) -> Figure:
    """Violins of `samples` (draws, zones), coloured like the zones by the true factor (zones,)."""
    figure = Figure((WIDTH, 4.0))
    axes = place(figure, 0.6, 1.45, 5.7, 2.2)
    centres = zone_centres(bridge)
    colours = [severity((1 - factor) / (1 - bounds[0])) for factor in truth]
    reach = np.minimum(0.4 * np.diff(bridge.zone_edges), 0.07 * bridge.length)
    for zone, centre in enumerate(centres):
        heights, widths = violin(samples[:, zone], bounds)
        across = centre + reach[zone] * np.concatenate([-widths, widths[::-1]])
        axes.fill(across, [*heights, *heights[::-1]], fc=colours[zone], ec=INK, lw=0.6)

    size = float(np.clip(150 / bridge.n_zones, 4, 11))
    low, median, high = quantiles(samples, (0.025, 0.5, 0.975))
    axes.vlines(centres, low, high, color=INK, lw=1, label="95% interval")
    axes.plot(centres, median, "o", ms=size / 3, mfc="white", mec=INK, mew=0.6, label="Median")
    axes.plot(centres, truth, "*", ms=size, mfc=BLUE, mec="white", mew=0.5, label="Truth")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.1)
    along(axes, bridge)
    named = spaced(centres, bridge.length / 30)
    axes.set_xticks(centres[named], [str(zone + 1) for zone in named])
    axes.set(ylim=(bounds[0] - 0.02, bounds[1] + 0.02), ylabel="Stiffness factor")
    axes.annotate("Zone", (0, 0), (-6, -5), "axes fraction", "offset points", ha="right", va="top")
    axes.tick_params(axis="x", length=0, pad=5)
    axes.spines["bottom"].set_visible(False)
    axes.set_title(title)
    axes.grid(axis="y")

    beam = place(figure, 0.6, 0.48, 5.7, BEAM_HEIGHT)
    draw_beam(beam, bridge, colours)
    beam.set_xlabel("Position (m)")
    scale = LinearSegmentedColormap.from_list("severity", SEVERITY[::-1])
    figure.colorbar(
        ScalarMappable(Normalize(bounds[0], 1), scale),
        cax=place(figure, 6.45, 1.45, 0.12, 2.2),
        label="True stiffness factor",
    )
    return figure
