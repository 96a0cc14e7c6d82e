"""`copula-vae diagnose`"""

import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from zipfile import is_zipfile

from copula_vae import model
from copula_vae.alerts import folder
from copula_vae.alerts.alarm import ledger
from copula_vae.alerts.alarm.status import Assessment, assess
from copula_vae.alerts.notification.address import Address, given_addresses
from copula_vae.alerts.state import FILE, Alert, BridgeState, write_state
from copula_vae.commands.diagnosis_tables import show_diagnosis
from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.notify import tell_owner
from copula_vae.commands.terminal import complain, progress_bar, say
from copula_vae.errors import InputError, explained
from copula_vae.files import make_folder, refuse_foreign
from copula_vae.formats.logbook import read_logbook
from copula_vae.formats.read import read_measurements
from copula_vae.formats.results import write_results
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.physics.bridge import Bridge
from copula_vae.reporting.report import write_assessment

# Each file, and a pattern that only our own has.
OUTPUTS = {
    "zones.csv": r"\A\W*measurement\W+zone\W+x_start",
    "changes.csv": r"\A\W*measurement\W+kind\W+name\W+x\W+mean",
    "measurements.csv": r"\A\W*measurement\W+method\W+ess",
    "steps.csv": r"\A\W*timestamp\W+measurement\W+kind\W+name\W+p\W",
    "summary.json": r'\A\W*format": \d+,\s+"name"',
    "report.html": "stiffness report</title>",
}
RECORDS = {
    ledger.FILE: r'\A\W*format": \d+, "alarms"',
    "notified.json": r'\A\W*format": \d+,\s+"salt"',
}
CACHE = "answers.sqlite"  # in --out, for the next run


def run(arguments: Namespace) -> None:
    addresses, out = given_addresses(arguments.notify), arguments.out
    is_monitored = (out / ledger.FILE).exists() or _is_ours(out / FILE)
    folder.mark_unfinished(out) if is_monitored else None
    try:
        _refuse_to_replace(arguments)
        diagnosis = _diagnose(arguments)
        with folder.locked(out):
            signing = {name: getattr(arguments, name) for name in ("comment", "author", "checker")}
            state = _publish(diagnosis, out, addresses, signing)
    except Exception as error:
        is_expected = isinstance(error, InputError | OSError)
        why = explained(error) if is_expected else f"a fault in copula-vae ({type(error).__name__})"
        state = _publish_failure(why, out, addresses, is_monitored)
        if not (arguments.alert and (is_monitored or not is_expected)):
            raise
        complain(why if is_expected else traceback.format_exc())
    if arguments.alert and state.status:
        say(f"Alert (exit status {state.status:d}): {state.reason}.", "bold red")
        raise SystemExit(int(state.status))


def _refuse_to_replace(arguments: Namespace) -> None:
    inputs = [arguments.model, *arguments.files, *(arguments.baseline or ()), arguments.logbook]
    out, has_run = arguments.out, (arguments.out / folder.UNFINISHED).exists()
    for name, mark in (OUTPUTS | RECORDS | {CACHE: ""}).items():
        # Among earlier results, a record that has been damaged is still ours.
        refuse_foreign(out / name, "" if has_run and name.endswith(".json") else mark, inputs)


def _is_ours(summary: Path) -> bool:
    with suppress(InputError):
        refuse_foreign(summary, OUTPUTS[FILE])
        return summary.is_file()
    return False


def _diagnose(arguments: Namespace) -> Diagnosis:
    bridge, trained = _open(arguments.model)
    if not trained and not arguments.refine:
        raise InputError(
            f"--no-refine gives a trained network's answer, but {arguments.model} is a bridge "
            "file. Leave the flag out, or give the model that `copula-vae fit` trains."
        )
    options = reading_options(arguments)
    measurements = read_measurements(arguments.files, bridge, **options)
    baseline = arguments.baseline and read_measurements(arguments.baseline, bridge, **options)
    logbook = arguments.logbook and read_logbook(
        arguments.logbook, bridge, encoding=arguments.encoding, date_order=arguments.date_order
    )
    make_folder(arguments.out)
    for line in measurements.read_as:
        say(line)
    for line in baseline.read_as if baseline else ():
        say(f"Baseline: {line}")

    count = 1 if arguments.pool else len(measurements)
    diagnose: Callable[..., Diagnosis] = partial(model.diagnose, bridge)
    if trained:
        diagnose = partial(trained.diagnose, refine=arguments.refine)
    with progress_bar(f"Diagnosing {count:,} measurements", count, stays=count > 1) as advance:
        return diagnose(
            measurements,
            baseline=baseline,
            logbook=logbook,
            threshold=arguments.threshold,
            pool=arguments.pool,
            ess=arguments.ess,
            seed=arguments.seed,
            progress=advance,
            cache=arguments.out / CACHE,
        )


def _publish(
    diagnosis: Diagnosis, out: Path, addresses: Sequence[Address], signing: dict[str, str]
) -> BridgeState:
    """Write the results and send the message. An alert is sent whatever cannot be written."""
    found = assess(diagnosis, ledger.read_ledger(out))
    try:
        _write(found, diagnosis, out, signing)
    except Exception as error:
        if found.state.status != Alert.CHANGED:
            raise
        why = explained(error) if isinstance(error, InputError | OSError) else repr(error)
        complain(why)
        found = found._replace(
            state=replace(found.state, doubts={"failed": f"the last run failed: {why}"})
        )
        _write_or_mark(found.state, out)
    tell_owner(found.state, out, addresses)
    show_diagnosis(found.verdict)
    if "failed" not in found.state.doubts:
        say(f"Wrote {', '.join(OUTPUTS)} to {out}")
    return found.state


def _write(found: Assessment, diagnosis: Diagnosis, out: Path, signing: dict[str, str]) -> None:
    ledger.write_ledger(found.ledger, out)
    write_results(diagnosis, out)
    try:
        write_assessment(found, out / "report.html", signing)
    except PermissionError as error:
        warnings.warn(explained(error), stacklevel=2)
    write_state(found.state, out)
    folder.mark_finished(out)


def _publish_failure(
    why: str, out: Path, addresses: Sequence[Address], is_monitored: bool
) -> BridgeState:
    state = folder.failed(out, why)
    if is_monitored or addresses:
        with suppress(InputError):
            make_folder(out)
        with folder.locked(out):
            if is_monitored or not (out / FILE).exists():
                _write_or_mark(state, out)
            tell_owner(state, out, addresses)
    return state


def _write_or_mark(state: BridgeState, out: Path) -> None:
    try:
        write_state(state, out)
        folder.mark_finished(out)
    except (InputError, OSError):
        folder.mark_unfinished(out, has_failed=True)


def _open(path: Path) -> tuple[Bridge, model.Model | None]:
    """The bridge of a bridge file, or of a trained model. PyTorch saves a model as a zip."""
    if not path.is_dir() and not is_zipfile(path):
        try:
            return Bridge.from_file(path), None
        except InputError as error:
            if path.suffix.lower() in (".yaml", ".yml"):
                raise
            if path.suffix != ".pt":  # or else it is a damaged model, which `load` explains
                order = (
                    "Give a bridge file or a trained model first, and the measurements after it."
                )
                raise InputError(f"{error} {order}") from error
    trained = model.load(path)
    return trained.bridge, trained
