"""`copula-vae check`"""

from argparse import Namespace
from collections import Counter
from pathlib import Path

import numpy as np
import torch

from copula_vae.alerts.assessment import words
from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.terminal import progress_bar, say, show_table
from copula_vae.fieldwork.planning.detectability.limits import (
    RELIABLY,
    Detectability,
    detectability,
    rows_of,
)
from copula_vae.fieldwork.planning.layout_warnings import layout_warnings
from copula_vae.formats.read import read_measurements
from copula_vae.inference.diagnosis.pairing import pair_modes
from copula_vae.inference.diagnosis.preparation import by_message
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.observation.tracking import tracked
from copula_vae.physics.structures.matrices import Matrices
from copula_vae.physics.unknowns.unknown import PLACES
from copula_vae.reporting.bridge_figure import draw_bridge
from copula_vae.reporting.canvas import check_formats

SHOWN = 4  # measurements
LONGEST = 3000.0  # m: a longer model is more likely in other units
MOST_RIVALS = 3  # in one row


def run(arguments: Namespace) -> None:
    plain = Bridge.from_file(arguments.bridge)
    bridge = tracked(plain)  # its modes have the numbers that a diagnosis gives them
    measurements = None
    if arguments.files:
        measurements = read_measurements(arguments.files, bridge, **reading_options(arguments))
    picture = arguments.out or Path()
    if picture.is_dir() or not picture.suffix:
        picture /= f"{arguments.bridge.stem}-check.png"
    check_formats([picture.suffix[1:].lower()])
    plan = {"threshold": arguments.threshold, "baseline_surveys": arguments.baseline_surveys}
    with progress_bar("Simulating surveys", len(bridge.unknowns)) as advance:
        found = detectability(bridge, **plan, progress=advance)
    draw_bridge(bridge, picture, found.smallest)

    say(f"{bridge.name}: {bridge.structure.summary(bridge.n_modes)}")
    if bridge.solver_note:
        say(bridge.solver_note)
    frequencies = plain.healthy_modes().frequencies.tolist()
    rows = [(str(m), f"{f:.4f}") for m, f in enumerate(frequencies, 1)]
    show_table("Healthy modes", ("mode", "frequency (Hz)"), rows)
    if not np.allclose(bridge.healthy_modes().frequencies, frequencies, rtol=1e-4):
        say("A diagnosis blends close modes into one for each span, as the picture shows them.")
    _show_limits(bridge, found, **plan)
    if measurements is not None:
        _show_pairing(bridge, measurements)
    for warning in (*_false_alarms(bridge, found), *layout_warnings(bridge), *_units(bridge)):
        say(f"Warning: {warning}", "yellow")
    say(f"Wrote {picture}")


def _show_limits(
    bridge: Bridge, found: Detectability, threshold: float, baseline_surveys: int
) -> None:
    places = [f"{u.x:.4g}" if u.x is not None else "" for u in bridge.unknowns]
    places[: bridge.n_zones] = [
        "" if zone.start is None else f"{zone.start:.4g} to {zone.end:.4g}" for zone in bridge.zones
    ]
    losses: list[tuple[str, ...]] = []
    others: list[tuple[str, ...]] = []
    for name, members, size in rows_of(bridge, found.smallest):
        rivals = Counter(k for j in members for k in found.mistaken_for[j] if k not in members)
        names = ", ".join(bridge.unknowns[k].name for k, _ in rivals.most_common(MOST_RIVALS))
        table = losses if bridge.unknowns[members[0]].kind in PLACES else others
        table.append((name, places[members[0]] if len(members) == 1 else "", size, names))

    baseline = words.count(baseline_surveys, "baseline survey") if baseline_surveys else None
    title = (
        "The smallest loss of stiffness that `diagnose` finds and places 9 times in 10, with "
        f"{baseline or 'no baseline'} and a threshold of {threshold:g}"
    )
    show_table(title, ("", "x (m)", "detectable loss", "if less, mistaken for"), losses)
    if others:
        title = "The same for other changes (of a bearing or a joint: its fixity; 100% is clamped)"
        show_table(title, ("", "x (m)", "detectable change", "if less, mistaken for"), others)


def _false_alarms(bridge: Bridge, found: Detectability) -> list[str]:
    if found.false_alarms < (1 - RELIABLY) / 2:
        return []
    remedy = "Lower --threshold, or take more baseline surveys."
    if bridge.prior.type == "uniform":
        remedy = "A uniform prior expects damage in every zone: use `prior: {type: sparse}`."
    return [
        f"About {found.false_alarms:.0%} of surveys of the healthy bridge will show damage that is "
        f"not there, which also spoils the placing of real damage. {remedy}"
    ]


def _units(bridge: Bridge) -> list[str]:
    if not isinstance(bridge.structure, Matrices) or (bridge.length or 0) < LONGEST:
        return []
    return [
        f"The model is {bridge.length:,.0f} m long. If its lengths are in mm, say so under "
        "matrices, with `length_unit: mm`."
    ]


def _show_pairing(bridge: Bridge, measurements: Measurements) -> None:
    pairing, healthy = pair_modes(bridge, measurements), bridge.healthy_modes()
    groups = SensorGroups(bridge)
    for line in measurements.read_as:
        say(line)

    def cell(value: float, form: str) -> str:
        return "-" if np.isnan(value) else format(float(value), form)

    for i, label in enumerate(measurements.labels[:SHOWN]):
        rows = []
        for slot, number in enumerate(measurements.mode_numbers):
            f, m = measurements.frequencies[i, slot], pairing.places[i, slot]
            shape = torch.from_numpy(measurements.shapes[i, slot])
            if m >= 0:
                model = float(healthy.frequencies[m])
                agreement = cell(float(groups.mac(shape, healthy.shapes[m]).nanmean()), ".4f")
                match = str(m + 1), f"{model:.3f}", cell(f / model - 1, "+.1%"), agreement
                rows.append((str(number), cell(f, ".3f"), *match))
            elif not (np.isnan(f) and shape.isnan().all()):
                rows.append((str(number), cell(f, ".3f"), "none", "-", "-", "-"))
        header = "file mode", "Hz", "model mode", "Hz", "difference", "MAC"
        show_table(f"Measurement {label} against the healthy model", header, rows)
    if len(measurements) > SHOWN:
        say(f"{len(measurements) - SHOWN:,} more measurements were paired too.")
    labels = [*measurements.rejected, *measurements.labels]
    for line in by_message(labels, [*measurements.rejected.values(), *pairing.messages]):
        say(line, "yellow")
    for note in measurements.notes:
        say(f"Note: {note}")
