"""Modes from records: the time against pyOMA2's bare SSI, and the memory of a day's record."""

import io
import logging
import runpy
import zipfile
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Setup, best_times, run_command, table
from numpy.lib import format as npy
from pyoma2.algorithms import SSI
from pyoma2.setup import SingleSetup
from threadpoolctl import threadpool_limits

import copula_vae as cv
from copula_vae.arrays import Array

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/simulate_records.py"))
Site, simulate_record = EXAMPLE["Site"], EXAMPLE["simulate_record"]
RATE = 200
BRIDGE = Path(__file__).parents[1] / "tests/reference/events/bridge.yaml"


def run(setup: Setup) -> Iterator[str]:
    logging.getLogger("pyoma2").setLevel(logging.WARNING)
    with TemporaryDirectory() as scratch:
        yield speed(setup, Path(scratch))
        yield memory(setup, Path(scratch))


def speed(setup: Setup, folder: Path) -> str:
    """All on one thread, and after start-up. Ours includes reading and writing the files."""
    bridge = cv.Bridge.from_file(BRIDGE)
    modes = [part.numpy() for part in bridge.with_spare_modes(2).healthy_modes()]
    seconds, labels = setup.size(600, 60), [sensor.label for sensor in bridge.sensors]
    short, long = (simulate_record(*modes, site=Site(k * seconds, RATE)) for k in (1, 10))
    for name, samples in (("short", short), ("long", long)):
        times = pd.Index(np.arange(len(samples)) / RATE, name="time_s")
        pd.DataFrame(samples, times, labels).round(5).to_csv(folder / f"{name}.csv")

    def ours(name: str) -> None:
        cv.write_identification(cv.identify(folder / name, bridge), folder / "out")

    works = {
        "pyOMA2: decimation to 100 Hz, and SSI on the array": lambda: bare_ssi(short),
        "`identify` on the array": lambda: cv.identify(short, bridge, rate=RATE),
        "`identify` from CSV to modes.csv and the page": lambda: ours("short.csv"),
        "the same, on ten times the length": lambda: ours("long.csv"),
    }
    with threadpool_limits(1):
        times = best_times(list(works.values()), 0)
    rows = [(name, time, time / times[0]) for name, time in zip(works, times, strict=True)]
    header = f"{seconds / 60:g} minutes at {RATE} Hz, {len(labels)} channels", "seconds", "ratio"
    return (
        f"{table(header, rows)}\n\nTen times the length: {times[3] / times[2]:.2g} times as long."
    )


def bare_ssi(samples: Array) -> None:
    """With 20 block rows and orders to 40, and neither uncertainties nor picking."""
    with redirect_stderr(io.StringIO()):
        analysis = SingleSetup(samples - samples.mean(0), fs=RATE)
        analysis.decimate_data(q=2)
        analysis.add_algorithms(SSI(name="ssi", method="cov", br=20, ordmax=40))
        analysis.run_all()


def memory(setup: Setup, folder: Path) -> str:
    """The whole command, on one stretch repeated. With no bridge file, no rate is reduced."""
    x = np.linspace(0, 1, 34)[1:-1]
    orders = np.arange(1, 5)
    stretch = simulate_record(3.0 * orders**2, np.sin(np.pi * np.outer(orders, x)))
    counts = np.round(1e4 * (stretch - stretch.mean(0))).astype(np.int16)
    repeats, path = setup.size(144, 1), folder / "day.npz"
    with (
        zipfile.ZipFile(path, "w") as zipped,
        zipped.open("data.npy", "w", force_zip64=True) as file,
    ):
        shape = repeats * len(counts), len(x)
        npy.write_array_header_1_0(file, {"descr": "<i2", "fortran_order": False, "shape": shape})
        for _ in range(repeats):
            file.write(counts.tobytes())
    seconds, megabytes = run_command("identify", path, "--rate", str(RATE), "--out", folder / "day")
    header = "hours", "channels", "file (MB)", "seconds", "peak memory (MB)"
    return table(header, [(repeats / 6, len(x), path.stat().st_size / 1e6, seconds, megabytes)])
