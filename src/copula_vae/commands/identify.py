"""`copula-vae identify`"""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from copula_vae.commands.terminal import plain, say, show_table
from copula_vae.errors import InputError
from copula_vae.fieldwork.identification import batch
from copula_vae.fieldwork.identification.pipeline import NoModes, identify
from copula_vae.fieldwork.identification.result import Identification
from copula_vae.fieldwork.identification.surveys import Survey
from copula_vae.files import make_folder, refuse_foreign, write_text
from copula_vae.inference.diagnosis.preparation import by_message
from copula_vae.physics.bridge import Bridge
from copula_vae.reporting.identification.output import (
    HEALTH,
    MARKS,
    MODES,
    PAGE,
    write_health,
    write_identification,
    write_modes,
)
from copula_vae.reporting.identification.page import write_page

CACHE, PICKS = ".identified", "picks.json"
BRIDGE_SUFFIXES = (".yaml", ".yml", ".json")
SHOWN_IN_FULL, SHOWN_IN_BRIEF, MODES_IN_BRIEF = 2, 12, 8


def run(arguments: Namespace) -> None:
    out = arguments.out
    bridge, records = _bridge_and_records(arguments.files)
    for name, mark in MARKS.items():
        refuse_foreign(out / name, mark, [*arguments.files, arguments.conditions])
    make_folder(out)
    names = ["rate", "channels", "merge", "jobs", "encoding", "date_order"]
    names += ["conditions", "temperature", "timezone", "positions"]
    options = {name: getattr(arguments, name) for name in names}
    options["picks"] = arguments.picks or _earlier_picks(out)
    try:
        with _progress() as progress:
            found = identify(records, bridge, cache=out / CACHE, progress=progress, **options)
    except NoModes as error:
        if (out / MODES).exists():  # so that the next diagnosis knows of it
            write_modes(error.found, out / MODES)
        if error.found.surveys:
            write_health(error.found, out / HEALTH)
            write_page(error.found, out / PAGE)
            say(f"The spectra are in {out / PAGE}")
        raise
    write_identification(found, out)
    if arguments.picks:
        write_text(out / CACHE / PICKS, json.dumps(str(arguments.picks.resolve())))
    _show(found)
    say(f"Wrote {MODES}, {HEALTH}, {PAGE} to {out}")


def _earlier_picks(out: Path) -> Path | None:
    """The table that an earlier call was given, so that a nightly job does not undo it."""
    try:
        picks = Path(json.loads((out / CACHE / PICKS).read_bytes()))
    except (OSError, ValueError):
        return None
    if not picks.exists():
        say(f"The picks of an earlier call, {picks}, are gone, so none are applied.", "yellow")
        return None
    say(f"Picks, as in an earlier call: {picks}")
    return picks


def _bridge_and_records(files: list[Path]) -> tuple[Bridge | None, list[Path]]:
    bridges = [file for file in files if file.suffix.lower() in BRIDGE_SUFFIXES]
    if len(bridges) > 1:
        raise InputError(f"{bridges[0]} and {bridges[1]} are both bridge files. Name one.")
    bridge = Bridge.from_file(bridges[0]) if bridges else None
    return bridge, [file for file in files if file not in bridges]


@contextmanager
def _progress() -> Iterator[batch.Progress]:
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=Console(file=sys.stderr), refresh_per_second=2)
    task = bar.add_task("Identifying")

    def advance(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if total > 1:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def _show(found: Identification) -> None:
    if len(found) <= SHOWN_IN_FULL:
        for survey in found.surveys:
            _show_modes(survey, found.mode_numbers)
    else:
        _show_overview(found)
    if found.notes:
        say("\n".join(found.notes))
    for line in by_message(found.labels, list(found.messages)):
        say(line, "yellow")
    for why in list(found.rejected.values())[:SHOWN_IN_BRIEF]:
        say(f"No modes from {why}", "yellow")
    if len(found.rejected) > SHOWN_IN_BRIEF:
        say(f"{len(found.rejected):,} records in all gave no modes.", "yellow")
    if found.reused:
        say(f"Already done by an earlier call: {found.reused:,} of the records.")


def _show_modes(survey: Survey, numbers: tuple[int, ...]) -> None:
    if not survey.modes:
        return
    rows = [
        (str(n), f"{one.frequency:.3f}", f"{one.frequency_sd:.3f}", f"{one.damping:.2%}")
        if (one := survey.modes.get(n - 1))
        else (str(n), plain("not found", "yellow"), "", "")
        for n in numbers
    ]
    show_table(f"Measurement {survey.label}", ("mode", "frequency (Hz)", "sd", "damping"), rows)
    if tones := sorted(
        {f"{tone:.3g}" for s in survey.setups.values() for tone in s.tones}, key=float
    ):
        say(f"Left out, as a machine's tone: {', '.join(tones)} Hz")


def _show_overview(found: Identification) -> None:
    table = found.frequencies[-SHOWN_IN_BRIEF:, :MODES_IN_BRIEF]
    rows = [
        (label, *("" if np.isnan(hertz) else f"{hertz:.3f}" for hertz in row))
        for label, row in zip(found.labels[-SHOWN_IN_BRIEF:], table, strict=True)
    ]
    title = f"{len(found):,} measurements" + f"; the last {len(rows)}" * (len(found) > len(rows))
    header = "measurement", *(f"f{n} (Hz)" for n in found.mode_numbers[:MODES_IN_BRIEF])
    show_table(title, header, rows)
