"""Each metric of a sweep against γ, against noise, or by setting."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from copula_vae.experiment.sweep import METRICS, Setting, Sweep, spell
from copula_vae.reporting.canvas import WIDTH, paper_style, save
from copula_vae.reporting.palette import BLUE, MUTED

AXES = {"gamma": "γ", "noise.frequency": "Frequency noise", "noise.shape": "Shape noise"}
LIMITED = ("mse", "mae", "all")  # the metrics whose best value depends on the problem


def draw_sweep(sweep: Sweep, out: Path) -> list[Path]:
    """metrics_by_KEY for γ and each noise level swept, and metrics_by_setting for the rest."""
    settings = [setting for setting in sweep.settings if setting.finished]
    swept = [key for key in AXES if len({s.config.get(key) for s in settings} - {None}) > 1]
    paths = []
    with paper_style():
        for key in swept:
            having = [setting for setting in settings if key in setting.config]
            figure = _against(having, key, [other for other in sweep.shown if other != key])
            paths += save(figure, out / f"metrics_by_{key.replace('.', '_')}")
        if len(settings) > 1 and (not swept or set(sweep.shown) - set(swept)):
            paths += save(_by_setting(settings, sweep.shown), out / "metrics_by_setting")
    return paths


def _frame(settings: list[Setting], keys: Sequence[str], along: str = "") -> pd.DataFrame:
    """A row a run, named by those of `keys` that differ."""
    keys = [key for key in keys if len({spell(s.config.get(key)) for s in settings}) > 1]
    rows = []
    for setting in settings:
        parts = [f"{k}={spell(setting.config[k])}" for k in keys if k in setting.config]
        named = {"name": fill(", ".join(parts), 44) or "Network", "x": setting.config.get(along)}
        rows += [run.metrics | named for run in setting.finished]
    columns = ["name", "x", *METRICS, *(f"refined_{metric}" for metric in LIMITED)]
    return pd.DataFrame(rows).reindex(columns=columns)


def _against(settings: list[Setting], key: str, others: list[str]) -> Figure:
    frame = _frame(settings, others, key)
    names = list(frame["name"].unique())
    colours = sns.color_palette("colorblind" if len(names) <= 10 else "husl", len(names))
    figure = Figure((WIDTH, 4.4), layout="constrained")
    *panels, spare = figure.subplots(2, 3).flat
    shared = {"data": frame, "x": "x", "hue": "name", "hue_order": names, "palette": colours}
    limits = frame["refined_mse"].notna().any()
    for axes, (metric, label) in zip(panels, METRICS.items(), strict=True):
        if frame[metric].notna().any():
            sns.lineplot(
                **shared,
                y=metric,
                errorbar="sd",
                err_style="bars",
                marker="o",
                legend=False,
                ax=axes,
            )
        if limits and metric in LIMITED:
            sns.lineplot(
                **shared, y=f"refined_{metric}", errorbar=None, ls=":", legend=False, ax=axes
            )
        if metric == "coverage95":
            axes.axhline(0.95, color=MUTED, lw=0.8, ls="--")
        axes.set(xlabel=AXES[key], ylabel=label)
        _few_ticks(axes)
    handles = [
        Line2D([], [], color=colour, marker="o", label=name)
        for name, colour in zip(names, colours, strict=True)
    ]
    if limits:
        handles.append(Line2D([], [], color=MUTED, ls=":", label="Refined limit"))
    handles.append(Line2D([], [], color=MUTED, ls="--", lw=0.8, label="Nominal coverage"))
    size = "medium" if len(handles) <= 6 else "xx-small"
    legend = spare.legend(
        handles=handles, loc="center", title="Mean ± sd over seeds", fontsize=size
    )
    legend.set_in_layout(False)
    spare.set_axis_off()
    return figure


def _by_setting(settings: list[Setting], keys: list[str]) -> Figure:
    frame = _frame(settings, keys)
    names = list(frame["name"].unique())
    lines = max(name.count("\n") + 1 for name in names)
    figure = Figure((1.35 * WIDTH, 1.1 + len(names) * (0.14 + 0.15 * lines)), layout="constrained")
    panels = figure.subplots(1, len(METRICS), sharey=True)
    shared = {"data": frame, "y": "name", "order": names, "orient": "y", "linestyle": "none"}
    limits = frame["refined_mse"].notna().any()
    for axes, (metric, label) in zip(panels, METRICS.items(), strict=True):
        if limits and metric in LIMITED:
            sns.pointplot(
                **shared,
                x=f"refined_{metric}",
                errorbar=None,
                marker="|",
                ms=9,
                color=MUTED,
                ax=axes,
            )
        if frame[metric].notna().any():
            sns.pointplot(**shared, x=metric, errorbar="sd", color=BLUE, lw=1.2, ms=4, ax=axes)
        if metric == "coverage95":
            axes.axvline(0.95, color=MUTED, lw=0.8, ls="--")
        axes.set(xlabel=label, ylabel="")
        axes.xaxis.set_major_locator(MaxNLocator(2))
        axes.grid(axis="y")
    handles = [Line2D([], [], color=BLUE, marker="o", label="Mean ± sd over seeds")]
    if limits:
        handles.append(Line2D([], [], color=MUTED, marker="|", ms=9, ls="", label="Refined limit"))
    handles.append(Line2D([], [], color=MUTED, ls="--", lw=0.8, label="Nominal coverage"))
    figure.legend(handles=handles, loc="outside upper right", ncols=3)
    return figure


def _few_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
