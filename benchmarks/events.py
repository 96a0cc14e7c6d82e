"""Fitting and diagnosing a bridge whose supports, bearings and weight may change."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Setup, run_command, table

FOLDER = Path(__file__).parents[1] / "tests/reference/events"
BRIDGE, BASELINE = FOLDER / "bridge.yaml", FOLDER / "baseline.csv"
MODES = 4  # rows of a survey
BRIEFLY = ["trainer.max_steps=20", "data.train=2000", "data.test=2"]


def run(setup: Setup) -> Iterator[str]:
    with TemporaryDirectory() as name:
        scratch = Path(name)
        header, *rows = (FOLDER / "later.csv").read_text().splitlines(keepends=True)
        many, one = scratch / "many.csv", scratch / "one.csv"
        many.write_text("".join([header, *setup.size(rows, rows[: 2 * MODES])]))
        one.write_text("".join([header, *rows[-MODES:]]))

        def diagnose(model: Path, file: Path, checkout: Path | None = None) -> tuple[float, float]:
            (scratch / "results" / "answers.sqlite").unlink(missing_ok=True)  # time a whole run
            options = "--baseline", BASELINE, "--out", scratch / "results"
            return run_command("diagnose", model, file, *options, checkout=checkout)

        def trained(folder: Path, checkout: Path | None) -> list[tuple[float, float]]:
            options = "--out", folder, "wandb.mode=disabled", *setup.size([], BRIEFLY)
            fit = run_command("fit", BRIDGE, *options, checkout=checkout)
            return [fit, diagnose(folder, many, checkout)]

        diagnose(BRIDGE, one)  # fills the compiler's cache
        names = "`fit`", "All surveys, with that model"
        ours = trained(scratch / "ours", None)
        yield table(
            ("command", "seconds", "peak memory (MB)"),
            [
                *((name, *usage) for name, usage in zip(names, ours, strict=True)),
                ("All surveys, with no training", *diagnose(BRIDGE, many)),
                ("One survey, with no training", *diagnose(BRIDGE, one)),
            ],
        )
        if setup.against:
            both = zip(names, ours, trained(scratch / "theirs", setup.against), strict=True)
            compared = [(name, *theirs, own[0] / theirs[0]) for name, own, theirs in both]
            yield table(("the other checkout", "seconds", "MB", "our time over its"), compared)
