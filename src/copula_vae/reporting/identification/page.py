"""identify.html: one offline page that shows what was picked, and from what."""

import base64
import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.poles import HIGHEST_ORDER
from copula_vae.fieldwork.identification.result import Identification
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.fieldwork.identification.surveys import Survey, macs_of, shape_of
from copula_vae.formats.records.axes import split_axis
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.reporting.chart import CARD, WIDE, Chart, scatter
from copula_vae.reporting.palette import BLUE, INK, MUTED, ORANGE, STEEL
from copula_vae.reporting.scale import clock_ticks
from copula_vae.reporting.templating import render
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.positions import wireframe
from copula_vae.reporting.views.sketch import Label, Sketch
from copula_vae.reporting.views.view import Readings, View, bars, healthy_shapes

LATEST, TROUBLED = 6, 4  # surveys shown in full: the latest, and the latest with something amiss
FEWEST_FOR_HISTORY = 4
SCRIPT = Path(__file__).parent / "templates" / "play.js"
DEEPEST = -70.0  # dB
ROUND_FREQUENCIES = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 3, 5, 7]).ravel()

Swing = tuple[str, Sketch, Sketch]  # a caption, and the two extremes


def write_page(found: Identification, path: Path) -> None:
    surveys, bridge = list(found.surveys), found.bridge
    if not any(np.isnat(survey.timestamp) for survey in surveys):
        surveys.sort(key=lambda survey: survey.timestamp)
    earlier = surveys[:-LATEST]
    troubled = [s for s in earlier if s.failure or len(s.modes) < len(found.mode_numbers)]
    script = SCRIPT.read_text("utf-8")
    render(
        "identify",
        path,
        found=found,
        bridge=bridge,
        model_hz=bridge and bridge.healthy_modes().frequencies.tolist(),
        shown=(troubled[-TROUBLED:] + surveys[-LATEST:])[::-1],
        swings=Shapes(found).swings,
        stabilisation=stabilisation,
        macs_of=partial(macs_of, bridge=bridge) if bridge else None,
        shape_of=partial(shape_of, bridge=bridge),
        histories=list(_histories(found, [survey for survey in surveys if survey.modes])),
        remarks=[(s.label, " ".join(s.messages)) for s in surveys[::-1] if s.modes and s.messages],
        gaps=int(np.isnan(found.frequencies).sum()),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _histories(found: Identification, surveys: list[Survey]) -> Iterator[tuple[int, Array, Chart]]:
    """Each mode's number, its frequencies and their chart."""
    times = np.array([survey.timestamp for survey in surveys], "datetime64[s]")
    is_timed = not np.isnat(times).any() and len(set(times)) > 1
    clock = times.astype(np.int64).astype(float) if is_timed else np.arange(1.0, len(times) + 1)
    for m, number in enumerate(found.mode_numbers if len(surveys) >= FEWEST_FOR_HISTORY else ()):
        hertz = np.array([s.modes[m].frequency if m in s.modes else np.nan for s in surveys])
        if (seen := np.isfinite(hertz)).any():
            chart = scatter(clock, [hertz], clock_ticks(clock, is_timed, 3))
            yield number, np.sort(hertz[seen]), chart


def stabilisation(setup: Setup, survey: Survey) -> Sketch:
    """The spectra above the poles, on one logarithmic axis, with the picks through both."""
    diagram, (low, high) = setup.diagram, setup.diagram.lines[[0, -1]]
    lowest = max(DEEPEST, 10 * np.floor(diagram.spectra.min() / 10))
    x = np.log([low, high]).tolist()
    chart = Chart(WIDE, x, (lowest, 2), 26, 168)
    poles = Chart(WIDE, x, (0, HIGHEST_ORDER), 200, 356)
    chart.grid(chart.y.ticks(5, " dB"))
    poles.grid(poles.y.ticks(5))
    poles.text(0, 196, "Order", "start")
    ticks = [(np.log(f), f"{f:g} Hz") for f in ROUND_FREQUENCIES if low <= f <= high]
    poles.axis(poles.x, poles.y.start, ticks)

    marks = [(one.frequency, BLUE + "4d", str(m + 1)) for m, one in survey.modes.items()]
    marks += [(one.frequency, MUTED, "") for one in survey.left_out]
    marks += [(tone, ORANGE, "") for tone in setup.tones]
    for frequency, colour, text in (mark for mark in marks if low <= mark[0] <= high):
        at = float(chart.x(np.log(frequency)))
        chart.line([(at, 20), (at, poles.y.start)], colour, 5 if text else 1.2, not text)
        label = Label(at, 15, text, style="strong")
        while not chart.has_room(label):
            label = label._replace(x=label.x + 4)
        chart.labels += [label] * bool(text)
    for k, curve in reversed(list(enumerate(diagram.spectra.T))):
        chart.line(chart.at(np.log(diagram.lines), curve.clip(lowest)), STEEL if k else INK)
    dots = poles.at(np.log(diagram.frequencies), diagram.orders)
    is_inside = (diagram.frequencies >= low) & (diagram.frequencies <= high)
    poles.dots(dots[is_inside & ~diagram.stable], STEEL, 2.5)
    poles.dots(dots[is_inside & diagram.stable], INK, 3.5)
    chart.add(poles, top=0)
    return chart


class Shapes:
    """Draws modes on the bridge, or else on the sensors' positions, or else as a bar for each."""

    def __init__(self, found: Identification) -> None:
        self._found, self._view = found, found.bridge and view_of(found.bridge)

    def swings(self, shape: Array, mode: int | None) -> Iterator[Swing]:
        """A measured shape and, if it has a number, the healthy model's in step with it."""
        if not self._view:
            yield from self._unmodelled(shape)
            return
        bridge = self._view.bridge
        for group in map(np.array, bridge.sensor_groups):
            seen = group[np.isfinite(shape[group])]
            if len(seen) < 2 or not shape[seen].any():
                continue
            sensors = [bridge.sensors[index] for index in seen]
            ours = Readings(sensors, shape[seen] / np.abs(shape[seen]).max())
            kind = ", rotations" * (sensors[0].type == "rotation")
            yield self._swing(self._view, f"Measured{kind}", ours, ours)
            if mode is not None:
                values = bridge.healthy_modes().shapes.numpy()[mode, seen]
                theirs = line = Readings(sensors, values / np.abs(values).max().clip(1e-300))
                _, smooth, dots = self._healthy[mode]
                if not kind and self._view.probes():
                    line, theirs = smooth, Readings(sensors, dots.values[np.isin(group, seen)])
                sign = 1 if theirs.values @ ours.values >= 0 else -1
                yield self._swing(self._view, f"Model{kind}", line.times(sign), theirs.times(sign))

    @cached_property
    def _healthy(self) -> list[tuple[float, Readings, Readings]]:
        return healthy_shapes(self._view) if self._view else []

    @staticmethod
    def _swing(view: View, caption: str, line: Readings, dots: Readings) -> Swing:
        caption += ": twisting" * view.twists(line)
        return _both(caption, lambda sign: view.shape(CARD, line.times(sign), dots.times(sign)))

    def _unmodelled(self, shape: Array) -> Iterator[Swing]:
        found = self._found
        read = {name: v for name, v in zip(found.sensors, shape, strict=True) if np.isfinite(v)}
        if len(placed := [name for name in read if name in found.positions]) > 1:
            ways = np.eye(3)[["xyz".index(split_axis(name)[1] or "z") for name in placed]]
            motions = ways * [[read[name]] for name in placed]
            draw = partial(wireframe, CARD, np.array([found.positions[name] for name in placed]))
            yield _both("Measured", lambda sign: draw(sign * motions))
        elif len(read) > 1:
            own = Readings([Sensor(name=name) for name in read], np.array([*read.values()]))
            yield _both("Measured", lambda sign: bars(CARD, own.times(sign), own.times(sign)))


def _both(caption: str, draw: Callable[[int], Sketch]) -> Swing:
    return caption, draw(1), draw(-1)
