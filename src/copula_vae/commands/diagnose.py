"""`copula-vae diagnose`"""

import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from zipfile import is_zipfile

from copula_vae import model
from copula_vae.alerts.assessment.alert import state_of
from copula_vae.alerts.assessment.state import write_state
from copula_vae.alerts.assessment.verdict import judge
from copula_vae.alerts.notification.address import given_addresses
from copula_vae.commands.diagnosis_tables import show_diagnosis
from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.notify import tell_owner
from copula_vae.commands.terminal import progress_bar, say
from copula_vae.errors import InputError
from copula_vae.files import make_folder
from copula_vae.formats.read import read_measurements
from copula_vae.formats.results import write_results
from copula_vae.physics.bridge import Bridge
from copula_vae.reporting.report import write_verdict

OUTPUTS = (
    "zones.csv",
    "changes.csv",
    "measurements.csv",
    "steps.csv",
    "summary.json",
    "report.html",
)
CACHE = "answers.sqlite"  # in --out, for the next run
FIT_SECONDS, SHARE_SAVED = 300, 0.75  # about what `fit` takes, and what its model saves of a run
FEWEST_SURVEYS = 6000  # a slow machine trains slowly too
MOST_UNKNOWNS = 60  # with more, as on a deck, refining its answers may take as long as sampling


def run(arguments: Namespace) -> None:
    addresses = given_addresses(arguments.notify)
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
        if any(
            (out / name).exists() and (out / name).samefile(source) for name in (*OUTPUTS, CACHE)
        ):
            raise InputError(f"{source}: the results would overwrite it. Choose another --out.")
    make_folder(out)
    for line in measurements.read_as:
        say(line)
    for line in baseline.read_as if baseline else ():
        say(f"Baseline: {line}")

    count = 1 if arguments.pool else len(measurements)
    began = time.perf_counter()
    diagnose = trained.diagnose if trained else partial(model.diagnose, bridge)
    with progress_bar(f"Diagnosing {count:,} measurements", count, stays=count > 1) as advance:
        diagnosis = diagnose(
            measurements,
            baseline=baseline,
            threshold=arguments.threshold,
            refine=arguments.refine,
            pool=arguments.pool,
            ess=arguments.ess,
            seed=arguments.seed,
            progress=advance,
            cache=out / CACHE,
        )
    seconds = time.perf_counter() - began
    write_results(diagnosis, out)
    verdict = judge(diagnosis)
    write_verdict(verdict, out / "report.html")
    state = state_of(verdict, measurements)
    write_state(state, out)
    show_diagnosis(verdict)
    say(f"Wrote {', '.join(OUTPUTS)} to {out}")
    would_repay = SHARE_SAVED * seconds > FIT_SECONDS and len(bridge.unknowns) <= MOST_UNKNOWNS
    if not trained and baseline and would_repay and count >= FEWEST_SURVEYS:
        say(
            f"Tip: for {count:,} measurements, a trained model repays its training. Run "
            f"`copula-vae fit {arguments.model} --baseline FILE --out RUN` once, and give RUN in "
            "place of the bridge file and the baseline."
        )
    tell_owner(state, out, addresses)
    if arguments.alert and state.status:
        say(f"Alert (exit status {state.status:d}): {state.reason}.", "bold red")
        raise SystemExit(int(state.status))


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
