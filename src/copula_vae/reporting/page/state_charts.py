"""The report's pictures of one measurement."""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.diagnosis.result import Diagnosis
from copula_vae.reporting.density import violin
from copula_vae.reporting.page import words
from copula_vae.reporting.page.findings import Finding
from copula_vae.reporting.page.svg import Drawing, Scale, box, through
from copula_vae.reporting.palette import severity
from copula_vae.reporting.sketch import BOTTOM, TOP, sketch, spaced, zone_centres

LEFT, RIGHT = 46, 16  # margins, px
CARD = 330  # the width of a small chart, which suits a phone too
MAX_DOTS = 800


class ModeFit(NamedTuple):
    number: int
    measured: float  # Hz, or NaN
    fitted: float
    shapes: list[tuple[str, float, Drawing]]  # each type of sensor, its MAC or NaN, and its chart


def profile(diagnosis: Diagnosis, finding: Finding | None, width: int) -> Drawing:
    """Violins over the bridge's elevation. Without a trusted finding, the bare bridge."""
    bridge = diagnosis.bridge
    row = finding.row if finding and finding.calls else None
    plot = 0 if row is None else 215 if width > CARD else 175
    deck = plot + TOP + 26
    floor = deck - BOTTOM + 4
    drawing = Drawing(width, floor + 24, "The bridge, with its supports, sensors and zones")
    x = Scale(0, bridge.length, LEFT, width - RIGHT)
    colours = ["#ffffff"] * bridge.n_zones
    if row is not None:
        colours = [severity(p) for p in diagnosis.p_damaged[row]]
        _violins(drawing, diagnosis, row, x, plot, colours)

    centres = x(zone_centres(bridge))
    # Suspect zones are labelled first, so that crowding never hides one.
    suspects = finding.called("likely", "shared", "possible") if finding else []
    named: list[int] = []
    for zone in [*suspects, *spaced(centres, 20)]:
        if all(abs(centres[zone] - centres[other]) >= 20 for other in named):
            named.append(zone)
            drawing.text(
                centres[zone], plot + 20, zone + 1, "mid strong" if zone in suspects else "mid"
            )
    drawing.text(LEFT - 12, plot + 20, "Zone", "end")
    for outline in sketch(bridge, x.end - x.start, colours):
        across, up = outline.points.T
        points = through(LEFT + across, deck - up, closed=bool(outline.fill))
        drawing.path(points, fill=outline.fill or "none", stroke=outline.stroke or "none")
    ticks = x.ticks(width // 70)
    drawing.line(x.start, floor, x.end, floor, "axis")
    drawing.line(x(ticks), floor, x(ticks), floor + 4, "axis")
    for tick in ticks:
        drawing.text(x(tick), floor + 18, f"{tick:g} m", "mid")
    return drawing


def _violins(
    drawing: Drawing, diagnosis: Diagnosis, row: int, x: Scale, bottom: float, colours: list[str]
) -> None:
    bridge = diagnosis.bridge
    prior = bridge.prior.zone
    y = Scale(prior.lower, prior.upper, bottom, 26)
    drawing.text(0, 12, "Stiffness, as a share of the healthy value")
    drawing.path(box(x.start, y(max(diagnosis.threshold, y.low)), x.end, bottom), "danger")
    drawing.percent_axis(y, x.start, x.end, 7)
    level = y(np.clip(diagnosis.threshold, y.low, y.high))
    drawing.line(x.start, level, x.end, level, "threshold")
    centres = x(zone_centres(bridge))
    reach = np.minimum(0.42 * np.diff(x(bridge.zone_edges)), 30)
    for zone, centre in enumerate(centres):
        values = diagnosis.samples[row, :, zone].astype(float)
        heights, widths = violin(values, (prior.lower, prior.upper), 64)
        across = centre + reach[zone] * np.r_[-widths, widths[::-1]]
        outline = through(across, y(np.r_[heights, heights[::-1]]), closed=True)
        drawing.path(outline, "violin", fill=colours[zone])
    if reach.min() > 3:
        drawing.line(centres, y(diagnosis.q025[row]), centres, y(diagnosis.q975[row]), "whisker")
        drawing.dots(centres, y(diagnosis.q50[row]), "ring")
    drawing.dots(centres, y(diagnosis.q50[row]), "hole" if reach.min() > 3 else "speck")


def joint(diagnosis: Diagnosis, row: int, pair: tuple[int, int]) -> Drawing:
    """Posterior draws of two zones' factors, against the threshold."""
    prior, threshold = diagnosis.bridge.prior.zone, diagnosis.threshold
    drawing = Drawing(CARD, 322, f"The stiffness of {words.zones(pair)} together")
    x = Scale(prior.lower, prior.upper, LEFT, CARD - RIGHT)
    y = Scale(prior.lower, prior.upper, 282, 26)
    threshold = float(np.clip(threshold, x.low, x.high))
    drawing.path(box(x.start, y.end, x(threshold), y.start), "danger")
    drawing.path(box(x.start, y(threshold), x.end, y.start), "danger")
    drawing.percent_axis(y, x.start, x.end, 7)
    ticks = x.ticks(7)
    drawing.line(x(ticks), y.start, x(ticks), y.end, "rule")
    for tick in ticks:
        drawing.text(x(tick), y.start + 17, f"{100 * tick:g}%", "mid")
    drawing.line(x(threshold), y.start, x(threshold), y.end, "threshold")
    drawing.line(x.start, y(threshold), x.end, y(threshold), "threshold")
    draws = diagnosis.samples[row]
    draws = draws[:: -(-len(draws) // MAX_DOTS)]
    # Dots within one path do not darken each other, so they go in layers.
    for layer in range(8):
        drawing.dots(x(draws[layer::8, pair[0]]), y(draws[layer::8, pair[1]]), "draws")
    drawing.text(0, 12, f"Stiffness of zone {pair[1] + 1}")
    drawing.text(x.end, 318, f"Stiffness of zone {pair[0] + 1}", "end")
    return drawing


def mode_fits(diagnosis: Diagnosis, row: int) -> list[ModeFit]:
    """Each mode as measured, beside the best-fitting model's."""
    bridge, fits = diagnosis.bridge, []
    for mode in range(bridge.n_modes):
        shapes = []
        for group in bridge.sensor_groups:
            kind = bridge.sensors[group[0]].type
            at = np.array([bridge.sensors[sensor].x for sensor in group])
            measured = diagnosis.measured_shapes[row, mode, list(group)]
            fitted = diagnosis.fitted_shapes[row, mode, list(group)]
            if np.isfinite(measured).any():
                chart = _shape(diagnosis, kind, at, measured, fitted)
                shapes.append((kind, _mac(measured, fitted), chart))
        frequencies = diagnosis.measured_frequencies, diagnosis.fitted_frequencies
        fits.append(ModeFit(mode + 1, frequencies[0][row, mode], frequencies[1][row, mode], shapes))
    return fits


def _mac(measured: Array, fitted: Array) -> float:
    seen = np.isfinite(measured)
    a, b = measured[seen], fitted[seen]
    return float((a @ b) ** 2 / (a @ a * (b @ b))) if len(a) > 1 and a.any() and b.any() else np.nan


def _shape(diagnosis: Diagnosis, kind: str, at: Array, measured: Array, fitted: Array) -> Drawing:
    bridge = diagnosis.bridge
    drawing = Drawing(CARD, 92, f"Measured and fitted {kind}s along the bridge")
    peak = 1.1 * float(np.nanmax(np.abs([*measured, *fitted, 1])))
    x, y = Scale(0, bridge.length, 8, CARD - 8), Scale(-peak, peak, 90, 2)
    drawing.line(x.start, y(0), x.end, y(0), "axis")
    for support in bridge.structure.supports:
        drawing.path(
            through(x(support.x) + np.array([0, 5, -5]), y(0) + np.array([0, 8, 8]), True), "prop"
        )
    holding = ("pinned", "fixed") if kind == "displacement" else ("fixed",)
    still = [support.x for support in bridge.structure.supports if support.type in holding]
    places, values = np.r_[at, still], np.r_[fitted, np.zeros(len(still))]
    order = np.argsort(places)
    if np.isfinite(values).all():
        drawing.path(through(x(places[order]), y(values[order])), "fitted")
    drawing.dots(x(at), y(measured), "measured" if len(at) <= 40 else "measured fine")
    return drawing
