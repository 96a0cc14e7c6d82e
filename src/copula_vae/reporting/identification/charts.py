"""The page's drawings."""

from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.poles import HIGHEST_ORDER
from copula_vae.fieldwork.identification.result import Survey
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.reporting.page.svg import Drawing, through
from copula_vae.reporting.scale import Scale
from copula_vae.text import parse_number

WIDE, CARD = 760, 360  # px
LEFT, RIGHT = 46, 8  # margins
DEEPEST = -70.0  # dB
ROUND_FREQUENCIES = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 3, 5, 7]).ravel()
LABEL_WIDTH = 26
MANY_DOTS = 30


def stabilisation(setup: Setup, survey: Survey) -> Drawing:
    """The spectra above the poles, on one logarithmic axis, with the picks through both."""
    diagram, drawing = setup.diagram, Drawing(WIDE, 392, "Spectra and stabilisation diagram")
    scale = Scale(np.log(diagram.lines[0]), np.log(diagram.lines[-1]), LEFT, WIDE - RIGHT)
    lowest = max(DEEPEST, 10 * np.floor(diagram.spectra.min() / 10))
    level, order = Scale(lowest, 2, 168, 26), Scale(0, HIGHEST_ORDER, 356, 200)

    def x(frequencies: Sequence[float] | Array) -> Array:
        places = scale(np.log(frequencies))
        return np.where((places >= scale.start) & (places <= scale.end), places, np.nan)

    _side_axis(drawing, level, "dB", WIDE)
    _side_axis(drawing, order, "order", WIDE)
    for tick in ROUND_FREQUENCIES[np.isfinite(x(ROUND_FREQUENCIES))]:
        drawing.line(x([tick]), order.start, x([tick]), order.start + 4, "axis")
        drawing.text(x([tick]), order.start + 17, f"{tick:g}", "mid")
    drawing.text((LEFT + WIDE) / 2, 390, "Frequency (Hz)", "mid")

    marks = [(one.frequency, "picked", str(m + 1)) for m, one in survey.modes.items()]
    marks += [(one.frequency, "other", "") for one in survey.unnumbered]
    marks += [(tone, "tone", "tone") for tone in setup.tones]
    last = -np.inf
    for frequency, style, label in sorted(marks):
        if np.isfinite(place := x([frequency])[0]):
            drawing.line(place, level.end - 6, place, order.start, style)
            if label:
                last = max(place, last + LABEL_WIDTH / 2 + 3 * len(label))
                drawing.text(
                    last, level.end - 11, label, "mid strong" if style == "picked" else "mid"
                )

    for k, curve in reversed(list(enumerate(diagram.spectra.T))):
        outline = through(scale(np.log(diagram.lines)), level(np.maximum(curve, lowest)))
        drawing.path(outline, "lesser" if k else "fitted")
    for chosen, style in ((~diagram.stable, "unstable"), (diagram.stable, "stable")):
        drawing.dots(x(diagram.frequencies[chosen]), order(diagram.orders[chosen]), style)
    return drawing


def bare_shape(readings: Array, headings: Sequence[str]) -> Drawing:
    """A shape with no bridge to draw it on: by position if all are headed x=..., else in order."""
    drawing = Drawing(CARD, 132, "Mode shape")
    places = [parse_number(name[2:]) if name.startswith("x=") else None for name in headings]
    placed = None not in places
    along = np.array(places if placed else range(1, len(headings) + 1), float)
    x = Scale(along.min(), max(along.max(), along.min() + 1), 10, CARD - 10)
    y = Scale(-1.1, 1.1, 110, 2)
    drawing.line(x.start, y(0), x.end, y(0), "axis")
    ticks = x.ticks(7)
    for tick in ticks if placed else ticks[ticks % 1 == 0]:
        drawing.text(x(tick), 127, f"{tick:g} m" if placed else f"no. {tick:g}", "mid")
    seen = np.isfinite(readings)
    drawing.line(x(along[seen]), y(0), x(along[seen]), y(readings[seen]), "axis")
    drawing.dots(x(along), y(readings), _dots(len(headings)))
    return drawing


def history(clock: Array, frequencies: Array, ends: tuple[str, str]) -> Drawing:
    """One mode's frequency in each survey. `ends` name the first and the last."""
    drawing = Drawing(CARD, 132, "Frequency in each record")
    low, high = np.nanmin(frequencies), np.nanmax(frequencies)
    margin = max(0.1 * (high - low), 0.005 * high)
    x = Scale(clock.min(), max(clock.max(), clock.min() + 1), LEFT + 4, CARD - RIGHT)
    y = Scale(low - margin, high + margin, 110, 6)
    _side_axis(drawing, y, "", CARD)
    drawing.dots(x(clock), y(frequencies), _dots(len(clock)))
    drawing.text(LEFT, 127, ends[0])
    drawing.text(x.end, 127, ends[1], "end")
    return drawing


def _dots(count: int) -> str:
    return "measured" if count < MANY_DOTS else "measured fine"


def _side_axis(drawing: Drawing, y: Scale, title: str, width: float) -> None:
    ticks = y.ticks(5)
    drawing.line(LEFT, y(ticks), width - RIGHT, y(ticks), "rule")
    for tick in ticks:
        drawing.text(LEFT - 6, y(tick) + 4, f"{tick:g}", "end")
    drawing.text(LEFT - 6, y.end - 4 - 8 * (title == "dB"), title, "end")
