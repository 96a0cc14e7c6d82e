"""Each metric of a sweep against each numeric key that was swept, or by setting."""

import re
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from copula_vae.experiment.sweep import METRICS, PROBLEM, Setting, Sweep, spell
from copula_vae.reporting.canvas import WIDTH, paper_style, save
from copula_vae.reporting.palette import BLUE, INK, MUTED

AXES = {"gamma": "γ", "noise.frequency": "Frequency noise", "noise.shape": "Shape noise"}
AXES |= {"mac_weight": "λ", "n_elements": "Elements"}
PANELS = METRICS | {"joint_coverage95": "Joint 95% coverage"}
LIMITED = ("mse", "mae", "all")  # the metrics whose best value depends on the problem
# By the prefix of their metrics: a name, a line and a marker.
BOUNDS = {"refined_": ("Refined limit", ":", "|"), "constant_": ("Constant guess", "-.", "x")}
NOMINAL: dict[str, Any] = {"color": MUTED, "lw": 0.8, "ls": "--", "label": "Nominal coverage"}
LOG_RANGE = 10  # values this many times apart get a logarithmic axis
MOST_TICKS = 6
COLLAPSED = 1000  # an ALL this far under zero leaves its panel, or it would flatten the others


def draw_sweep(sweep: Sweep, out: Path) -> list[Path]:
    """metrics_by_KEY for each numeric key swept, and metrics_by_setting for the rest."""
    settings = [setting for setting in sweep.settings if setting.finished]
    # Other keys differ too, but only follow these.
    candidates = [key for key in sweep.keys if key in sweep.shown or key in AXES]
    having = {k: [s for s in settings if type(s.config.get(k)) in (int, float)] for k in candidates}
    swept = [key for key in candidates if len({s.config[key] for s in having[key]}) > 1]
    paths = []
    with paper_style():
        for key in swept:
            figure = _against(having[key], key, [other for other in sweep.shown if other != key])
            paths += save(figure, out / f"metrics_by_{re.sub(r'[^A-Za-z0-9]', '_', key)}")
        if len(settings) > 1 and (not swept or set(sweep.shown) - set(swept)):
            paths += save(_by_setting(settings, sweep.shown), out / "metrics_by_setting")
    return paths


def _frame(settings: list[Setting], keys: Sequence[str], along: str = "") -> pd.DataFrame:
    """A row a run, named by those of `keys` that differ."""
    keys = [key for key in keys if len({spell(s.config.get(key)) for s in settings}) > 1]
    rows = []
    for setting in settings:
        config = setting.config
        parts = [f"{k}={spell(config[k])}" for k in keys if k in config]
        # The limit and the constant guess belong to the structure, whatever was trained on it.
        problem = str([config.get(key) for key in PROBLEM if key != along])
        named = {"name": fill(", ".join(parts), 44) or "Network", "problem": problem}
        rows += [run.metrics | named | {"x": config.get(along)} for run in setting.finished]
    bounds = [prefix + metric for prefix in BOUNDS for metric in LIMITED]
    return pd.DataFrame(rows).reindex(columns=["name", "problem", "x", *PANELS, *bounds])


def _bounds(frame: pd.DataFrame, metric: str) -> dict[str, tuple[str, str, str]]:
    """Those that any run has for this metric, by their column."""
    columns = {prefix + metric: look for prefix, look in BOUNDS.items() if metric in LIMITED}
    return {column: look for column, look in columns.items() if frame[column].notna().any()}


def _against(settings: list[Setting], key: str, others: list[str]) -> Figure:
    frame = _frame(settings, others, key)
    names, places = list(frame["name"].unique()), sorted(frame["x"].unique())
    colours = sns.color_palette("colorblind" if len(names) <= 10 else "husl", len(names))
    figure = Figure((WIDTH, 4.7 + 0.08 * len(names)), layout="constrained")
    shared = {"data": frame, "x": "x", "legend": False}
    each = {"hue": "name", "hue_order": names, "palette": colours, "marker": "o"}
    for axes, (metric, label) in zip(figure.subplots(2, 3).flat, PANELS.items(), strict=True):
        if frame[metric].notna().any():
            sns.lineplot(**shared, **each, y=metric, errorbar="sd", err_style="bars", ax=axes)
        for column, (_, line, _) in _bounds(frame, metric).items():
            for _, own in frame.groupby("problem"):
                axes.plot(own.groupby("x")[column].mean().dropna(), color=INK, ls=line)
        if "coverage" in metric:
            axes.axhline(0.95, **NOMINAL)
        axes.set(xlabel=AXES.get(key, key), ylabel=label)
        if 0 < LOG_RANGE * places[0] <= places[-1]:
            axes.set_xscale("log")
        if len(places) <= MOST_TICKS:
            axes.set_xticks(places)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if frame[metric].min() < -COLLAPSED < frame[metric].max():
            shown = frame[[metric, *_bounds(frame, metric)]].stack()
            low, high = shown[shown > -COLLAPSED].agg(["min", "max"])
            axes.set_ylim(low - 1 - 0.1 * (high - low), high + 1 + 0.05 * (high - low))
    handles = [
        *(Line2D([], [], c=c, marker="o", label=n) for n, c in zip(names, colours, strict=True)),
        *(Line2D([], [], c=INK, ls=ls, label=n) for n, ls, _ in _bounds(frame, "mse").values()),
        Line2D([], [], **NOMINAL),
    ]
    title = "Mean ± sd over seeds"
    figure.legend(handles=handles, loc="outside lower center", title=title, ncols=2)
    return figure


def _by_setting(settings: list[Setting], keys: list[str]) -> Figure:
    frame = _frame(settings, keys)
    names = list(frame["name"].unique())
    lines = max(name.count("\n") + 1 for name in names)
    figure = Figure((1.5 * WIDTH, 1.1 + len(names) * (0.14 + 0.15 * lines)), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True)
    shared = {"data": frame, "y": "name", "order": names, "orient": "y", "linestyle": "none"}
    for axes, (metric, label) in zip(panels, PANELS.items(), strict=True):
        for column, (*_, marker) in _bounds(frame, metric).items():
            look = {"marker": marker, "ms": 6, "mew": 1, "color": MUTED}
            sns.pointplot(**shared, **look, x=column, errorbar=None, ax=axes)
        if frame[metric].notna().any():
            sns.pointplot(**shared, x=metric, errorbar="sd", color=BLUE, lw=1.2, ms=4, ax=axes)
        if "coverage" in metric:
            axes.axvline(0.95, **NOMINAL)
        axes.set(xlabel=label, ylabel="")
        axes.xaxis.set_major_locator(MaxNLocator(2))
        axes.grid(axis="y")
    bounds = _bounds(frame, "mse").values()
    handles = [
        Line2D([], [], color=BLUE, marker="o", label="Mean ± sd over seeds"),
        *(Line2D([], [], color=MUTED, marker=mark, ls="", label=name) for name, _, mark in bounds),
        Line2D([], [], **NOMINAL),
    ]
    figure.legend(handles=handles, loc="outside upper right", ncols=len(handles))
    return figure
