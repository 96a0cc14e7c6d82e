"""`copula-vae diagnose`"""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from zipfile import is_zipfile

from copula_vae import model
from copula_vae.bridge import Bridge
from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.terminal import plain, say, show_table
from copula_vae.diagnosis.preparation import by_message
from copula_vae.diagnosis.result import Diagnosis
from copula_vae.errors import InputError
from copula_vae.files import make_folder
from copula_vae.formats.read import read_measurements
from copula_vae.formats.results import write_results
from copula_vae.reporting.report import write_report

OUTPUTS = ("zones.csv", "changes.csv", "measurements.csv", "report.html")
SHOWN_IN_FULL, SHOWN_IN_BRIEF = 4, 20
WORTH_FITTING = 50  # measurements


def run(arguments: Namespace) -> None:
    bridge, trained = _open(arguments.model)
    if not trained and not arguments.refine:
        raise InputError(
            f"--no-refine gives a trained network's answer, but {arguments.model} is a bridge "
            "file. Leave the flag out, or give the model that `copula-vae fit` trains."
        )
    options, out = reading_options(arguments), arguments.out
    measurements = read_measurements(arguments.files, bridge, **options)
    baseline = arguments.baseline and read_measurements(arguments.baseline, bridge, **options)
    for source in (arguments.model, *arguments.files, *(arguments.baseline or ())):
        if any((out / name).exists() and (out / name).samefile(source) for name in OUTPUTS):
            raise InputError(f"{source}: the results would overwrite it. Choose another --out.")
    make_folder(out)
    for line in measurements.read_as:
        say(line)
    for line in baseline.read_as if baseline else ():
        say(f"Baseline: {line}")

    count = 1 if arguments.pool else len(measurements)
    if not trained and count >= WORTH_FITTING:
        say(
            f"Tip: for {count:,} measurements, a trained model is quicker. Run `copula-vae fit "
            f"{arguments.model} --out RUN` once, and give RUN in place of the bridge file."
        )
    diagnose = trained.diagnose if trained else partial(model.diagnose, bridge)
    with _progress(count) as advance:
        diagnosis = diagnose(
            measurements,
            baseline=baseline,
            threshold=arguments.threshold,
            refine=arguments.refine,
            pool=arguments.pool,
            ess=arguments.ess,
            seed=arguments.seed,
            progress=advance,
        )
    write_results(diagnosis, out)
    write_report(diagnosis, out / "report.html")

    if len(diagnosis) <= SHOWN_IN_FULL:
        for i in range(len(diagnosis)):
            _show_zones(diagnosis, i)
    else:
        _show_overview(diagnosis)
    rejected = [f"Not diagnosed. {why}" for why in diagnosis.rejected.values()]
    labels = [*diagnosis.rejected, *diagnosis.labels]
    for line in by_message(labels, [*rejected, *diagnosis.messages]):
        say(line, "yellow")
    for note in diagnosis.notes:
        say(f"Note: {note}")
    say(f"Wrote {', '.join(OUTPUTS)} to {out}")


def _open(path: Path) -> tuple[Bridge, model.Model | None]:
    """The bridge of a bridge file, or of a trained model. PyTorch saves a model as a zip."""
    if not path.is_dir() and not is_zipfile(path):
        try:
            return Bridge.from_file(path), None
        except InputError:
            if path.suffix != ".pt":  # or else it is a damaged model, which `load` explains
                raise
    trained = model.load(path)
    return trained.bridge, trained


@contextmanager
def _progress(total: int) -> Iterator[Callable[[], None] | None]:
    if total == 1:
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), refresh_per_second=2) as bar:
        task = bar.add_task(f"Diagnosing {total:,} measurements", total=total)
        yield lambda: bar.advance(task)


def _show_zones(diagnosis: Diagnosis, i: int) -> None:
    zones = diagnosis.bridge.zones
    rows = [
        (
            zones[k].name,
            "" if zones[k].start is None else f"{zones[k].start:.4g} to {zones[k].end:.4g}",
            f"{diagnosis.mean[i, k]:.3f}",
            f"{diagnosis.sd[i, k]:.3f}",
            f"{diagnosis.q025[i, k]:.2f} to {diagnosis.q975[i, k]:.2f}",
            plain(f"{p:.2f}", "bold red" if p > 0.5 else ""),
        )
        for k, p in enumerate(diagnosis.p_damaged[i])
    ]
    status = f"{diagnosis.status[i]} (fit p = {diagnosis.fit_p_value[i]:.2g})"
    header = "zone", "x (m)", "factor", "sd", "95% interval", f"P(< {diagnosis.threshold:g})"
    show_table(f"Measurement {diagnosis.labels[i]}: {status}", header, rows)


def _show_overview(diagnosis: Diagnosis) -> None:
    n = len(diagnosis)
    rows = []
    for i in range(max(0, n - SHOWN_IN_BRIEF), n):
        k = diagnosis.mean[i].argmin()
        factor = f"{diagnosis.mean[i, k]:.2f} ± {diagnosis.sd[i, k]:.2f}"
        p = f"{diagnosis.p_damaged[i, k]:.2f}"
        rows.append((diagnosis.labels[i], diagnosis.status[i], str(k + 1), factor, p))
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(diagnosis.status).items())
    title = f"{n:,} measurements ({counts})" + f"; the last {len(rows)}" * (n > len(rows))
    header = "measurement", "status", "weakest zone", "factor", f"P(< {diagnosis.threshold:g})"
    show_table(title, header, rows)
