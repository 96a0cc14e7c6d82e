"""An overview of 500 bridges from a cold shell, against importing PyTorch."""

import subprocess
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from harness import Setup, table, timed

from copula_vae.alerts.state import Alert, BridgeState, Point, Suspect, write_state

BASE = 'python -c "import torch"'
WITHOUT_TORCH = (
    "import sys; from copula_vae.cli import main; "
    "sys.exit(main(sys.argv[1:]) or 'torch' in sys.modules and 'torch was imported')"
)


def run(setup: Setup) -> Iterator[str]:
    count = setup.size(500, 20)
    with TemporaryDirectory() as scratch:
        folders = [_simulated(Path(scratch, str(k)), is_damaged=k % 10 == 0) for k in range(count)]
        page = Path(scratch, "index.html")
        commands = {
            BASE: ["import torch"],
            "copula-vae overview": [WITHOUT_TORCH, "overview", *folders, "--out", page],
        }
        times: dict[str, list[float]] = {name: [] for name in commands}
        for _ in range(setup.size(5, 1)):  # in turns, so that drift touches both alike
            for name, words in commands.items():
                command = [sys.executable, "-c", *words]
                start = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
                times[name].append(timed(start)[1])
        size = page.stat().st_size / 1e6
    typical = {name: median(seconds) for name, seconds in times.items()}
    rows = [(f"`{name}`", seconds, seconds / typical[BASE]) for name, seconds in typical.items()]
    yield table(("command", "seconds", "ratio"), rows)
    yield f"{count} simulated bridges make a page of {size:.2f} MB. PyTorch was not imported."


def _simulated(folder: Path, is_damaged: bool) -> Path:
    """A year of hourly surveys, whose summary has the longest history that one can have."""
    times = [(datetime.now() - timedelta(days=6 * k)).isoformat() for k in range(59, -1, -1)]
    state = BridgeState(
        name=f"Bridge {folder.name}",
        status=Alert.CHANGED if is_damaged else Alert.NONE,
        reason="the bridge has changed" * is_damaged,
        level="likely" if is_damaged else "clear",
        gravity=7 if is_damaged else 1,
        headline="Damage is likely in zone 3" if is_damaged else "No damage found",
        findings=(Suspect("zone", "zone 3", "likely", 0.99),) * is_damaged,
        changed_on=times[40] if is_damaged else None,
        changed_at=None,
        inspect_first=("Zone 3, 10–15 m",) * is_damaged,
        faulty_sensors=(),
        sensors=10,
        surveys=8760,
        last_survey=times[-1],
        interval_s=3600.0,
        history=tuple(
            Point(t, 0.99 if is_damaged and k >= 40 else 0.03) for k, t in enumerate(times)
        ),
    )
    write_state(state, folder)
    (folder / "report.html").touch()
    return folder
