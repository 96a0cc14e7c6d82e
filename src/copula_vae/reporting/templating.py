"""What all the pages share: their Jinja settings, their filters, and how one is written."""

from pathlib import Path

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from copula_vae.alerts.assessment import words
from copula_vae.files import write_text
from copula_vae.reporting import palette
from copula_vae.reporting.svg import svg
from copula_vae.version import __version__

# It escapes every value, so users' text stays text.
_PAGES = Environment(
    loader=ChoiceLoader(
        [
            PackageLoader("copula_vae.reporting", f"{folder}templates")
            for folder in ("", "page/", "identification/", "overview/")
        ]
    ),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_PAGES.filters.update(
    capital=words.capital,
    chance=words.chance,
    counted=words.count,
    metres=words.metres,
    moment=lambda time, clock=True: words.moment(np.datetime64(time), clock),
    percent=lambda share: f"{share:.0%}",
    svg=svg,
)
_PAGES.tests.update(finite=lambda value: np.isfinite(value))
_PAGES.globals.update(version=__version__, palette=palette, words=words)


def render(template: str, path: Path, **values: object) -> None:
    text = _PAGES.get_template(f"{template}.html.jinja").render(values)
    # A file name that is not valid Unicode must not cost the page.
    write_text(path, text.encode("utf-8", "replace").decode())
