"""One diagnosis from a cold shell, against importing PyTorch."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from harness import COMMAND, Setup, table, timed

MEASUREMENT = Path(__file__).parents[1] / "examples" / "modes.csv"
BASE = 'python -c "import torch"'


def run(setup: Setup) -> Iterator[str]:
    with TemporaryDirectory() as out:
        diagnose = [*COMMAND, "diagnose", setup.trained_model(), MEASUREMENT, "--out", out]
        commands = {BASE: [sys.executable, "-c", "import torch"], "copula-vae diagnose": diagnose}
        times: dict[str, list[float]] = {name: [] for name in commands}
        for _ in range(1 + setup.size(7, 1)):  # in turns, so that drift touches both alike
            Path(out, "answers.sqlite").unlink(missing_ok=True)  # or nothing would be sampled
            for name, command in commands.items():
                start = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
                times[name].append(timed(start)[1])
    # The first round fills the caches of the disk and of the compiler.
    typical = {name: median(seconds[1:]) for name, seconds in times.items()}
    rows = [(f"`{name}`", seconds, seconds / typical[BASE]) for name, seconds in typical.items()]
    yield table(("command", "seconds", "ratio"), rows)
