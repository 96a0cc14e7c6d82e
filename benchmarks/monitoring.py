"""A long record: adding a day to it, and ten times as many surveys."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Setup, run_command, table

import copula_vae as cv
from copula_vae.formats.csv_output import write_csv
from copula_vae.physics.observation.noise import NoiseModel

BRIDGE = Path(__file__).parents[1] / "examples" / "two_span.yaml"
PER_DAY = 4


def run(setup: Setup) -> Iterator[str]:
    bridge, count = cv.Bridge.from_file(BRIDGE), setup.size(700, 12)
    with TemporaryDirectory() as name:
        scratch = Path(name)
        healthy = _write(scratch / "healthy.csv", bridge, _simulate(bridge, -count, 0))
        surveys = _simulate(bridge, 0, 10 * count, loss_from=3 * count // 4)

        def diagnose(n: int, out: str, *flags: str) -> tuple[float, float, float]:
            file = _write(scratch / "modes.csv", bridge, surveys[: n * bridge.n_modes])
            options = "--baseline", healthy, "--out", scratch / out
            usage = run_command("diagnose", BRIDGE, file, *options, *flags)
            return *usage, (scratch / out / "report.html").stat().st_size / 1e3

        diagnose(1, "first")  # fills the compiler's cache
        whole = diagnose(count, "growing")
        more = diagnose(count + PER_DAY, "growing")
        # Fewer draws keep the long run short, and show any other cost that grows the sooner.
        short, long = (diagnose(n, f"of {n}", "--ess=100") for n in (count, 10 * count))
    runs = {
        f"{count:,} surveys": (whole, whole),
        "A day more, into the same folder": (more, whole),
        f"{count:,} surveys, with `--ess 100`": (short, short),
        f"{10 * count:,} surveys, with `--ess 100`": (long, short),
    }
    rows = [(name, own[0], own[0] / base[0], *own[1:]) for name, (own, base) in runs.items()]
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
