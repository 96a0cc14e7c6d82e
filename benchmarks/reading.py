"""Reading 100,000 measurements, and a day's record."""

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from harness import Setup, table, timed

import copula_vae as cv
from copula_vae.formats.csv_output import write_csv
from copula_vae.formats.records.read import open_records
from copula_vae.formats.records.source import RecordOptions

BRIDGE = Path(__file__).parents[1] / "examples" / "two_span.yaml"
RATE = 200  # Hz


def run(setup: Setup) -> Iterator[str]:
    bridge, count = cv.Bridge.from_file(BRIDGE), setup.size(100_000, 200)
    cv.read_measurements(BRIDGE.with_name("two_span_today.csv"), bridge)  # start-up is not timed
    rows = []
    with TemporaryDirectory() as scratch:
        for layout, path in write_files(bridge, count, Path(scratch)).items():
            found, seconds = timed(partial(cv.read_measurements, path, bridge))
            assert len(found) == count
            del found
            _, bare = timed(partial(bare_read, path))
            rows.append((layout, count, path.stat().st_size / 1e6, seconds, bare, seconds / bare))
    yield table(("layout", "measurements", "MB", "seconds", "csv and float (s)", "ratio"), rows)
    yield record_table(setup.size(24 * 3600, 60) * RATE)


def record_table(count: int) -> str:
    """Three channels of noise, against pandas alone."""
    samples = np.random.default_rng(0).normal(size=(count, 3)).round(4)
    frame = pa.table(
        {"time_s": np.arange(count) / RATE, **dict(zip("abc", samples.T, strict=True))}
    )
    with TemporaryDirectory() as scratch:
        pa.csv.write_csv(frame, path := Path(scratch, "day.csv"))
        bare = timed(lambda: sum(map(len, pd.read_csv(path, chunksize=2**16))))[1]
        seconds = timed(partial(read_record, path))[1]
    header = "hours at 200 Hz", "seconds", "pandas (s)", "ratio"
    return table(header, [(count / RATE / 3600, seconds, bare, seconds / bare)])


def read_record(path: Path) -> int:
    with open_records(path, None, RecordOptions()) as (record,):
        return sum(map(len, record.pieces()))


def write_files(bridge: cv.Bridge, count: int, folder: Path) -> dict[str, Path]:
    """Simulated surveys of the healthy bridge, by layout."""
    rng = np.random.default_rng(0)
    frequencies, shapes = (part.numpy() for part in bridge.healthy_modes())
    frequencies = (frequencies * rng.normal(1, 0.005, (count, *frequencies.shape))).round(4)
    shapes = (shapes / abs(shapes).max() + rng.normal(0, 0.02, (count, *shapes.shape))).round(4)
    times = np.datetime64("2015-01-01T00:00") + np.arange(count) * np.timedelta64(1, "h")
    numbers = range(1, bridge.n_modes + 1)

    by_mode, by_survey = folder / "modes.csv", folder / "frequencies.csv"
    header = ["measurement", "mode", "frequency_hz", *(sensor.label for sensor in bridge.sensors)]
    values = np.dstack([frequencies, shapes])
    write_csv(
        by_mode,
        header,
        ((f"m{i}", m, *values[i, m - 1].tolist()) for i in range(count) for m in numbers),
    )
    write_csv(
        by_survey,
        ["timestamp", *(f"f{m}_hz" for m in numbers), "temperature_c"],
        ((str(time), *row, 12.5) for time, row in zip(times, frequencies.tolist(), strict=True)),
    )
    return {"a mode a row": by_mode, "a measurement a row": by_survey}


def bare_read(path: Path) -> None:
    """The least that any reader in Python does: no headings, no checks and no labels."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.reader(file)
        next(rows)
        np.array([[*map(float, row[1:])] for row in rows])
