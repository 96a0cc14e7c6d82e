"""What a model trained on a bridge as built gains over sampling, with start-up taken off both."""

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from harness import Setup, run_command, table

FOLDER = Path(__file__).parents[1] / "tests/reference/events"
BRIDGE, BASELINE = FOLDER / "bridge.yaml", FOLDER / "baseline.csv"
BRIEFLY = ["trainer.max_steps=8", "data.train=2000", "data.test=2", "figures.enabled=false"]
# Each way's repeats of the 220 surveys. A run on one of each stands for the start-up, and for the
# search for lasting changes, whose cost follows their number.
REPEATS = {"sampling": 3, "refined": 10, "--no-refine": 20}
METRICS = ("mse_ratio", "coverage95", "agreement", "refined_agreement", "repaid_after")


def run(setup: Setup) -> Iterator[str]:
    with TemporaryDirectory() as name:
        scratch = Path(name)
        options = "--baseline", BASELINE, "--out", scratch / "model", *setup.size([], BRIEFLY)
        usage = run_command("fit", BRIDGE, *options)
        metrics = json.loads((scratch / "model/metrics.json").read_text())
        yield table(
            ("`fit` (s)", "peak memory (MB)", *METRICS), [(*usage, *map(metrics.get, METRICS))]
        )
        yield compare(scratch / "model", scratch, setup.quick)


def compare(model: Path, scratch: Path, quick: bool = False) -> str:
    """Whole commands, files written included."""
    surveys = pd.read_csv(FOLDER / "later.csv")
    labels = list(surveys["measurement"].unique()[: 1 if quick else None])
    events = [list(own) for _, own in groupby(labels, lambda label: label.rpartition("-")[0])]
    ways = {
        "sampling": (BRIDGE, "--baseline", BASELINE),
        "refined": (model,),
        "--no-refine": (model, "--no-refine"),
    }
    rows, sampled, slowest = [], pd.Series(), 0.0
    for way, (source, *options) in ways.items():
        repeats = 2 if quick else REPEATS[way]
        many = [label for event in events for label in event * repeats]
        seconds = []
        # The first run fills the compiler's cache.
        for number, chosen in enumerate([labels, many] if quick else [labels[:2], labels, many]):
            file, out = scratch / "surveys.csv", scratch / f"results {way} {number}"
            write_surveys(surveys, chosen, file)
            seconds.append(run_command("diagnose", source, file, *options, "--out", out)[0])
        each = 1000 * (seconds[-1] - seconds[-2]) / (len(many) - len(labels))
        found = findings(scratch / f"results {way} {len(seconds) - 2}")
        if way == "sampling":
            sampled, slowest = found, each
        rows.append((way, len(many), each, slowest / each, float((found == sampled).mean())))
    return table(("way", "surveys", "ms a survey", "times as fast", "same findings"), rows)


def write_surveys(surveys: pd.DataFrame, labels: list[str], path: Path) -> None:
    """These of them, each under a number of its own."""
    chosen = pd.DataFrame({"measurement": labels, "number": range(len(labels))}).merge(surveys)
    chosen.assign(measurement=chosen.pop("number")).to_csv(path, index=False)


def findings(folder: Path) -> pd.Series:
    """Each survey's status, with the zones and supports that have probably lost stiffness."""
    zones, changes = pd.read_csv(folder / "zones.csv"), pd.read_csv(folder / "changes.csv")
    named = pd.concat(
        [zones.query("p_damaged > 0.5"), changes.query("kind == 'support' and p_changed > 0.5")]
    )
    status = pd.read_csv(folder / "measurements.csv", index_col="measurement")["status"]
    return status + named.groupby("measurement")["name"].sum().reindex(status.index, fill_value="")
