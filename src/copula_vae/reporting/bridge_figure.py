"""The picture of `copula-vae check`: the bridge, what it can detect, and its healthy modes."""

from dataclasses import replace
from math import ceil
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.reporting import canvas
from copula_vae.reporting.canvas import BEAM_HEIGHT, WIDTH, along, draw_beam, place
from copula_vae.reporting.palette import BLUE, INK, MUTED, RULE, SEVERITY, STEEL
from copula_vae.reporting.sketch import DEPTH, spaced, zone_centres
from copula_vae.structures.sensors import Sensor

CURVE_POINTS = 241
LEFT, SPAN = 0.75, WIDTH - 0.95  # inches
MODE_HEIGHT, LOSS_HEIGHT = 0.8, 1.7


def draw_bridge(
    bridge: Bridge, path: str | PathLike[str], detectable_loss: ArrayLike | None = None
) -> None:
    """Save the picture as PNG, PDF or SVG, by the suffix of `path`.

    `detectable_loss` (zones,) holds fractions, and NaN where no loss within the prior shows.
    """
    path = Path(path)
    canvas.check_formats([path.suffix[1:].lower()])
    columns = 1 if bridge.n_modes <= 6 else 2
    rows = ceil(bridge.n_modes / columns)
    height = 1.85 + rows * MODE_HEIGHT + (0 if detectable_loss is None else LOSS_HEIGHT)
    with canvas.paper_style():
        figure = Figure((WIDTH, height))
        top = height - 0.65 - BEAM_HEIGHT
        _elevation(place(figure, LEFT, top, SPAN, BEAM_HEIGHT), bridge)
        top -= 0.35
        if detectable_loss is not None:
            top -= LOSS_HEIGHT
            axes = place(figure, LEFT, top + 0.35, SPAN, LOSS_HEIGHT - 0.7)
            _detectable(axes, bridge, np.asarray(detectable_loss, dtype=float))
        x, frequencies, curves = healthy_curves(bridge)
        for mode, (frequency, curve) in enumerate(zip(frequencies, curves, strict=True)):
            column, row = divmod(mode, rows)
            left, bottom = LEFT + column * SPAN / columns, top - (row + 1) * MODE_HEIGHT
            axes = place(figure, left, bottom, SPAN / columns, MODE_HEIGHT - 0.25)
            axes.set_title(f"Healthy mode {mode + 1}: {frequency:.4g} Hz", pad=3)
            _mode(axes, bridge, x, curve)
        canvas.save(figure, path.with_suffix(""), [path.suffix[1:]])


def healthy_curves(bridge: Bridge) -> tuple[Array, Array, Array]:
    """Positions (points,) in m, frequencies (modes,) in Hz, and deflections with a peak of 1."""
    x = np.linspace(0, bridge.length, CURVE_POINTS)
    dense = replace(bridge, sensors=tuple(Sensor(float(at)) for at in x))
    frequencies, shapes = (part.numpy() for part in dense.healthy_modes())
    return x, frequencies, shapes / np.abs(shapes).max(-1, keepdims=True)


def _elevation(axes: Axes, bridge: Bridge) -> None:
    draw_beam(axes, bridge, [SEVERITY[0]] * bridge.n_zones)
    name = " ".join(bridge.name.split())
    axes.set_title(name if len(name) <= 70 else name[:69] + "…", fontsize="x-large", pad=24)
    centres = zone_centres(bridge)
    for zone in spaced(centres, bridge.length / 32):
        axes.text(centres[zone], -0.3 * DEPTH, str(zone + 1), ha="center", va="center", size=7)
    axes.set_xlabel("Position (m)", loc="right", labelpad=1)
    kinds = {sensor.type for sensor in bridge.sensors}
    keys = [
        ("displacement" in kinds, "v", BLUE, BLUE, "Displacement sensor"),
        ("rotation" in kinds, "o", "white", BLUE, "Rotation sensor"),
        (bridge.structure.masses, "s", MUTED, INK, "Point mass"),
        (True, "s", SEVERITY[0], MUTED, "Zone"),
    ]
    handles = [
        Line2D([], [], ls="", marker=marker, mfc=fill, mec=edge, label=label)
        for shown, marker, fill, edge, label in keys
        if shown
    ]
    axes.legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.1
    )


def _detectable(axes: Axes, bridge: Bridge, loss: Array) -> None:
    centres, widths = zone_centres(bridge), 0.86 * np.diff(bridge.zone_edges)
    hidden = np.isnan(loss)
    heights = np.where(hidden, 1 - bridge.prior.lower, loss)
    axes.bar(centres[~hidden], heights[~hidden], widths[~hidden], color=BLUE, lw=0)
    if hidden.any():
        axes.bar(
            centres[hidden], heights[hidden], widths[hidden], fc="white", ec=STEEL, hatch="////"
        )
    named = spaced(centres, bridge.length / 16)
    if len(named) == bridge.n_zones:
        for centre, height, missing in zip(centres, heights, hidden, strict=True):
            text = "none" if missing else f"{100 * height:.2g}%"
            axes.annotate(text, (centre, height), (0, 2), textcoords="offset points", ha="center")
    named = spaced(centres, bridge.length / 32)
    axes.set_xticks(centres[named], [str(zone + 1) for zone in named])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if heights.max() > 0.08 else 1))
    axes.set_ylim(0, 1.2 * heights.max())
    axes.tick_params(axis="x", length=0)
    note = f" (hatched: none up to {1 - bridge.prior.lower:.0%})" if hidden.any() else ""
    axes.set_title(f"Smallest detectable loss of stiffness, by zone{note}")
    along(axes, bridge)


def _mode(axes: Axes, bridge: Bridge, x: Array, curve: Array) -> None:
    axes.fill_between(x, curve, color=RULE, alpha=0.5, lw=0)
    axes.plot(x[[0, -1]], [0, 0], color=STEEL, lw=0.6)
    axes.plot(x, curve, color=INK, lw=1.1)
    supports = [support.x for support in bridge.structure.supports]
    axes.plot(supports, np.zeros(len(supports)), ls="", marker=6, color=MUTED)
    size = 4 if len(bridge.sensors) <= 40 else 2
    for kind, marker, fill in (("rotation", "o", "white"), ("displacement", "v", BLUE)):
        at = [sensor.x for sensor in bridge.sensors if sensor.type == kind]
        axes.plot(at, np.interp(at, x, curve), marker, ms=size, mfc=fill, mec=BLUE, mew=0.7)
    along(axes, bridge)
    axes.set_ylim(-1.2, 1.2)
    axes.set_axis_off()
