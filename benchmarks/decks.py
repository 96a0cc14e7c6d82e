"""Diagnosing the deck that was simulated as a solid, against the box girder."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Setup, run_command, table

FOLDER = Path(__file__).parents[1] / "tests/reference/solid"


def run(setup: Setup) -> Iterator[str]:
    checkouts = {"This": None} | ({"The other": setup.against} if setup.against else {})
    rows = []
    for name, checkout in checkouts.items():
        cpu_seconds(setup, "box", checkout)  # fills the compiler's cache
        box, deck = (cpu_seconds(setup, bridge, checkout) for bridge in ("box", "deck"))
        rows.append((name, box, deck, deck / box))
    yield table(("checkout", "box girder (CPU s)", "deck (CPU s)", "ratio"), rows)


def cpu_seconds(setup: Setup, name: str, checkout: Path | None) -> float:
    """Of one whole command on all the surveys, with the baseline and the report."""
    files = [FOLDER / name / file for file in ("bridge.yaml", "later.csv", "baseline.csv")]
    with TemporaryDirectory() as out:
        if setup.quick:
            header, *rows = files[1].read_text().splitlines(keepends=True)
            files[1] = Path(out) / "first.csv"
            first = rows[0].partition(",")[0] + ","
            files[1].write_text("".join([header, *(r for r in rows if r.startswith(first))]))
        before = os.times()
        run_command("diagnose", *files[:2], "--baseline", files[2], "--out", out, checkout=checkout)
        after = os.times()
    return sum(after[2:4]) - sum(before[2:4])
