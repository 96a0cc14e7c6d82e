"""Thousands of measurements in one call."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Setup, run_command, table

import copula_vae as cv
from copula_vae.formats.csv_output import write_csv
from copula_vae.training.data import held_out_scenarios


def run(setup: Setup) -> Iterator[str]:
    model = setup.trained_model()
    bridge = cv.load(model).bridge
    counts = setup.size((1000, 10_000), (20,))
    frequencies, shapes, *_ = held_out_scenarios(bridge, seed=0, count=counts[-1]).observation
    header = ["measurement", "mode", "frequency_hz", *(sensor.label for sensor in bridge.sensors)]
    rows = []
    with TemporaryDirectory() as scratch:
        file, out = Path(scratch, "modes.csv"), Path(scratch, "out")
        for count in counts:
            lines = (
                (i, m + 1, float(frequencies[i, m]), *shapes[i, m].tolist())
                for i in range(count)
                for m in range(bridge.n_modes)
            )
            write_csv(file, header, lines)
            seconds, megabytes = run_command("diagnose", model, file, "--out", out)
            report = (out / "report.html").stat().st_size / 1e3
            rows.append((count, seconds, seconds / count * 1e3, megabytes, report))
    yield table(("measurements", "seconds", "ms each", "peak memory (MB)", "report (kB)"), rows)
