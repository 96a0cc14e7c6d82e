"""How a run went: its loss curves, and the calibration of its posteriors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from copula_vae.arrays import Array
from copula_vae.reporting.canvas import WIDTH, place
from copula_vae.reporting.palette import BLUE, ORANGE, STEEL
from copula_vae.vae.metrics import LEVELS

SPLITS = {"train": ("Training", BLUE), "val": ("Validation", ORANGE)}
TERM_NAMES = {"loss": "Loss", "mac": "MAC term", "l2": "L2 penalty"}
MAX_POINTS = 500  # of a curve; longer ones are averaged in blocks


def loss_figure(history: pd.DataFrame) -> Figure:
    """A panel for the loss and one for each of its terms, from the columns of history.csv."""
    found = [name.removeprefix("train/") for name in history if name.startswith("train/")]
    terms = ["loss", *(term for term in found if term != "loss")]
    columns = len(terms) if len(terms) <= 4 else 3
    rows = -(-len(terms) // columns)
    width = WIDTH if columns > 1 else WIDTH / 2
    figure = Figure((width, 2.2 * rows))
    pitch = (width - 0.15) / columns
    for index, term in enumerate(terms):
        row, column = divmod(index, columns)
        axes = place(figure, column * pitch + 0.6, 2.2 * (rows - row) - 1.7, pitch - 0.6, 1.4)
        drawn = [np.empty(0)]
        for split, (label, colour) in SPLITS.items():
            if f"{split}/{term}" not in history:
                continue
            curve = history[["step", f"{split}/{term}"]].replace([np.inf, -np.inf], np.nan).dropna()
            blocks = np.arange(len(curve)) * MAX_POINTS // max(len(curve), 1)
            steps, values = curve.groupby(blocks).mean().to_numpy().T
            marker = "o" if len(steps) < 10 else ""
            axes.plot(steps, values, color=colour, label=label, lw=1, marker=marker, ms=3)
            drawn.append(values)
        values = np.concatenate(drawn)
        if len(values) and values.min() > 0 and values.max() > 30 * values.min():
            axes.set_yscale("log")
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(_short)
        axes.xaxis.set_major_formatter(_short)
        axes.xaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
        axes.set_title(TERM_NAMES.get(term, f"{term.replace('_', ' ').capitalize()} term"))
        axes.set_xlabel("Step")
        if index == 0 and len(values):
            axes.legend(loc="upper right", handlelength=1, borderaxespad=0)
    return figure


def calibration_figure(curves: Mapping[str, Array], subject: str) -> Figure:
    """Observed against nominal coverage, for each `subject` alone and for all at once."""
    joint = {name: curve for name, curve in curves.items() if "joint" in name}
    panels = {
        f"Each {subject}: central intervals": {k: v for k, v in curves.items() if k not in joint},
        f"All {subject}s: highest-density regions": joint,
    }
    figure = Figure((WIDTH, 3.3))
    colours = sns.color_palette("colorblind")
    for index, (title, group) in enumerate(panels.items()):
        axes = place(figure, index * WIDTH / 2 + 0.65, 0.5, 2.5, 2.5)
        axes.plot([0, 1], [0, 1], color=STEEL, lw=0.8)
        for name, curve in group.items():
            refined, gaussian = "refined" in name, name.endswith("sd")
            label = ("Refined" if refined else "Network") + (", mean ± k sd" if gaussian else "")
            style = ":" if gaussian else "-"
            axes.plot(LEVELS, curve, style, color=colours[3 * refined], lw=1.2, label=label)
        for x, y, note in ((0.8, 0.2, "overconfident"), (0.3, 0.62, "too cautious")):
            axes.text(x, y, note, color="0.5", rotation=45, ha="center", va="center", size="small")
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], title=title)
        axes.set(xlabel="Nominal coverage", ylabel="Observed coverage")
        axes.legend(loc="upper left", handlelength=1.5)
    return figure


def _short(value: float, _position: float) -> str:
    return f"{value / 1000:g}k" if abs(value) >= 1000 else f"{value:.6g}".replace("-", "−")
