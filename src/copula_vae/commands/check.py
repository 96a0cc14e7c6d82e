"""`copula-vae check`"""

from argparse import Namespace
from pathlib import Path

import numpy as np
import torch

from copula_vae.bridge import Bridge
from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.terminal import say, show_table
from copula_vae.diagnosis.pairing import pair_modes
from copula_vae.diagnosis.preparation import by_message
from copula_vae.formats.read import read_measurements
from copula_vae.observation.measurements import Measurements
from copula_vae.reporting.bridge_figure import draw_bridge
from copula_vae.survey.detectability import detectable_loss, layout_warnings, mac

SHOWN = 4


def run(arguments: Namespace) -> None:
    bridge = Bridge.from_file(arguments.bridge)
    measurements = None
    if arguments.files:
        measurements = read_measurements(arguments.files, bridge, **reading_options(arguments))
    picture = arguments.out or Path()
    if picture.is_dir() or not picture.suffix:
        picture /= f"{arguments.bridge.stem}-check.png"
    losses = detectable_loss(bridge)
    draw_bridge(bridge, picture, losses)

    say(f"{bridge.name}: {bridge.structure.summary(bridge.n_modes)}")
    frequencies = bridge.healthy_modes().frequencies.tolist()
    rows = [(str(m), f"{f:.4f}") for m, f in enumerate(frequencies, 1)]
    show_table("Healthy modes", ("mode", "frequency (Hz)"), rows)
    _show_losses(bridge, losses)
    if measurements is not None:
        _show_pairing(bridge, measurements)
    for warning in layout_warnings(bridge):
        say(f"Warning: {warning}", "yellow")
    say(f"Wrote {picture}")


def _show_losses(bridge: Bridge, losses: np.ndarray) -> None:
    edges, beyond = bridge.zone_edges, f"over {1 - bridge.prior.lower:.0%}"
    rows = [
        (str(k + 1), f"{edges[k]:.4g} to {edges[k + 1]:.4g}", beyond if np.isnan(x) else f"{x:.1%}")
        for k, x in enumerate(losses)
    ]
    title = "The smallest loss of stiffness that one survey detects, 9 times in 10"
    show_table(title, ("zone", "x (m)", "detectable loss"), rows)


def _show_pairing(bridge: Bridge, measurements: Measurements) -> None:
    pairing, healthy = pair_modes(bridge, measurements), bridge.healthy_modes()

    def cell(value: float, form: str) -> str:
        return "-" if np.isnan(value) else format(float(value), form)

    for i, label in enumerate(measurements.labels[:SHOWN]):
        rows = []
        for slot, number in enumerate(measurements.mode_numbers):
            f, m = measurements.frequencies[i, slot], pairing.places[i, slot]
            shape = torch.from_numpy(measurements.shapes[i, slot])
            if m >= 0:
                model = float(healthy.frequencies[m])
                agreement = cell(float(mac(bridge, shape, healthy.shapes[m])), ".4f")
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
