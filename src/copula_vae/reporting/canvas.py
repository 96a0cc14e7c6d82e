"""The look of every Matplotlib figure, and how one is saved.

Figures are made without pyplot, so they need no display and leave no global state. They are
laid out by hand, because a layout engine draws each figure twice.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import matplotlib.style
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copula_vae.errors import InputError
from copula_vae.files import atomic, refuse_foreign
from copula_vae.reporting.palette import INK, RULE

FORMATS = ("png", "pdf", "svg")
MARK = r"(?i)matplotlib|\A%PDF-1.4\n% \n"  # how its files begin
WIDTH = 7.2  # inches: a journal's full page

_STYLE = {
    # It ships with Matplotlib, and embeds in a PDF in a fraction of the default font's time.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "text.color": INK,
    "text.parse_math": False,  # a $ in a user's name is text
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.dpi": 200,
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and save inside this; the user's own Matplotlib settings come back afterwards."""
    theme = [sns.axes_style("ticks"), sns.plotting_context("paper", font_scale=1.05), _STYLE]
    with mpl.style.context(theme, after_reset=True):
        yield


def check_formats(formats: Sequence[str]) -> None:
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"Figures cannot be saved as {name!r}. Use {', '.join(FORMATS)}.")


def save(figure: Figure, stem: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write `stem`.png and so on, atomically."""
    paths = [stem.with_name(f"{stem.name}.{name}") for name in formats]
    for path in paths:
        refuse_foreign(path, MARK)
        with atomic(path) as scratch:
            figure.savefig(scratch)
    return paths


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a place given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))
