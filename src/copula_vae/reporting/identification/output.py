"""modes.csv, channel_health.csv and identify.html."""

from os import PathLike
from pathlib import Path

from copula_vae.fieldwork.identification import history
from copula_vae.fieldwork.identification.faults import Health
from copula_vae.fieldwork.identification.result import Identification
from copula_vae.files import refuse_foreign
from copula_vae.formats.csv_output import write_csv
from copula_vae.reporting.identification.page import write_page

MODES, HEALTH, PAGE = "modes.csv", "channel_health.csv", "identify.html"
MARKS = {MODES: history.MARK, HEALTH: r"\A\W*measurement\W+record\W+channel", PAGE: "modes</title>"}


def write_identification(identification: Identification, folder: str | PathLike[str]) -> None:
    """Write modes.csv, a measurement file; channel_health.csv; and identify.html, a page of checks.

    Args:
        identification: What `identify` returned.
        folder: Where to. It is made if need be. Surveys that its modes.csv has already are kept.
    """
    for name, mark in MARKS.items():
        refuse_foreign(Path(folder, name), mark)
    history.write_modes(identification, Path(folder, MODES))
    write_health(identification, Path(folder, HEALTH))
    write_page(identification, Path(folder, PAGE))


def write_health(found: Identification, path: Path) -> None:
    """A row for each channel of each record that was analysed."""
    header = ["measurement", "record", *Health._fields]
    rows = (
        [survey.label, name, *one[:3], *(float(f"{figure:.4g}") for figure in one[3:])]
        for survey in found.surveys
        for name, setup in survey.setups.items()
        for one in setup.health
    )
    write_csv(path, header, rows)
