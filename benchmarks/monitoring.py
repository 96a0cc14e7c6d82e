"""A long record: adding a day to it, and ten times as many surveys."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Setup, run_command, table

import copula_vae as cv
from copula_vae.formats.csv_output import write_csv
from copula_vae.observation.noise import NoiseModel

BRIDGE = Path(__file__).parents[1] / "examples" / "two_span.yaml"
PER_DAY = 4


def run(setup: Setup) -> Iterator[str]:
    bridge, count = cv.Bridge.from_file(BRIDGE), setup.size(700, 12)
    with TemporaryDirectory() as name:
        scratch = Path(name)
        healthy = _write(scratch / "healthy.csv", bridge, _simulate(bridge, -count, 0))
        surveys = _simulate(bridge, 0, 10 * count, loss_from=3 * count // 4)

        def diagnose(n: int, out: str) -> tuple[float, float, float]:
            file = _write(scratch / "modes.csv", bridge, surveys[: n * bridge.n_modes])
            options = "--baseline", healthy, "--out", scratch / out
            usage = run_command("diagnose", BRIDGE, file, *options)
            return *usage, (scratch / out / "report.html").stat().st_size / 1e3

        diagnose(1, "first")  # fills the compiler's cache
        runs = {
            f"{count:,} surveys": diagnose(count, "growing"),
            "A day more, into the same folder": diagnose(count + PER_DAY, "growing"),
            f"{10 * count:,} surveys": diagnose(10 * count, "long"),
        }
    whole = runs[f"{count:,} surveys"][0]
    rows = [(name, seconds, seconds / whole, *rest) for name, (seconds, *rest) in runs.items()]
    yield table(("run", "seconds", "ratio", "peak memory (MB)", "report (kB)"), rows)


def _simulate(
    bridge: cv.Bridge, first: int, end: int, loss_from: int = 0
) -> list[tuple[object, ...]]:
    """The rows of surveys `first` to `end`, in the weather, with a loss of 15% in one zone."""
    count = np.arange(first, end)
    days, z = count / PER_DAY, np.ones((len(count), bridge.n_zones))
    z[count >= loss_from, 1] = 0.85
    warmth = 14 + 8 * np.sin(2 * np.pi * days / 365) + 4 * np.sin(2 * np.pi * days)
    frequencies, shapes, *_ = NoiseModel(bridge).observe(bridge.modes(z))
    hertz = frequencies.numpy() * (1 - 0.001 * warmth[:, None])
    times = np.datetime64("2025-01-01", "s") + count * (86400 // PER_DAY)
    return [
        (time, time, warmth[i], m + 1, hertz[i, m], *shapes[i, m].tolist())
        for i, time in enumerate(times)
        for m in range(bridge.n_modes)
    ]


def _write(path: Path, bridge: cv.Bridge, rows: list[tuple[object, ...]]) -> Path:
    header = ["measurement", "timestamp", "temperature_c", "mode", "frequency_hz"]
    write_csv(path, [*header, *(sensor.label for sensor in bridge.sensors)], rows)
    return path
