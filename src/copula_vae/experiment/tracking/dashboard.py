"""A sweep's saved view in W&B, built from the runs' folders."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, quote, urlparse

import pandas as pd
import wandb
import wandb_workspaces.reports.v2 as wr
import wandb_workspaces.workspaces as ws

from copula_vae.errors import InputError
from copula_vae.experiment.sweep import METRICS, Sweep
from copula_vae.experiment.tracking.links import COMPARE, Link, links_of
from copula_vae.files import write_text

PLAIN_GROUP = re.compile(r"[\w ./-]+")  # wandb-workspaces garbles quotes, = and < in a filter
FEWEST_LINES = 10  # W&B's own limit, which a larger sweep raises


def save_dashboard(sweep: Sweep, place: Link, name: str, home: Path) -> str:
    """Save the view and return its address. `home` remembers it, so a second call replaces it."""
    memory, session = home / "wandb" / "view", wandb.setup().settings
    entity = str(place.entity or session.entity or wandb.Api().default_entity)
    path = f"{quote(entity)}/{quote(place.project)}"
    try:
        slug = memory.read_text(encoding="utf-8").strip()
        view = ws.Workspace.from_url(f"https://host/{path}?nw={slug}")  # the host is not read
    except (OSError, ValueError):  # none was made, or it was deleted since
        view = ws.Workspace(entity, place.project)
    try:
        view.name = name
    except ValueError as error:
        raise InputError(f"W&B takes no emoji in '{name}'. Give another --name.") from error
    view.sections = _sections(sweep)
    view.settings = ws.WorkspaceSettings(max_runs=max(len(sweep.runs), FEWEST_LINES))
    # Runs of one setting make one line, with its mean and range over the seeds.
    groups: list[Any] = [ws.Config(f"{key}.value") for key in sweep.shown or ["objective"]]
    view.runset_settings = ws.RunsetSettings(filters=_filter(links_of(sweep)), groupby=groups)
    (slug,) = parse_qs(urlparse(view.save().url).query)["nw"]
    write_text(memory, slug)
    # The view's own address lacks the path of W&B's application, and has a \ on Windows.
    return f"{session.app_url}/{path}?nw={slug}"


def _filter(links: Sequence[Link]) -> Any:
    """A sweep's group, which takes in its later jobs too, and each other run by its id."""
    named = {link.group or "" for link in links}
    groups = sorted(filter(PLAIN_GROUP.fullmatch, named))
    ids = sorted({link.id for link in links if link.group not in groups})
    choices: list[Any] = [ws.Metric("ID").isin(ids)] if ids else []
    if groups:
        choices.append(ws.And(ws.Metric("Group").isin(groups), ws.Metric("JobType") != COMPARE))
    return ws.Or(*choices)


def _sections(sweep: Sweep) -> list[ws.Section]:
    keys = sweep.shown or ["seed"]
    panels: dict[str, list[Any]] = {"Overview": [_overview(keys)]}
    for key in keys:
        panels[f"Metrics against {key}"] = [_against(sweep, key, metric) for metric in METRICS]
    panels["Loss"] = [
        wr.LinePlot(title=loss, y=[loss], groupby_aggfunc="mean", groupby_rangefunc="minmax")
        for loss in _losses(sweep)
    ]
    pictures = {path.stem for run in sweep.runs for path in run.folder.glob("figures/*.png")}
    panels["Figures"] = [
        wr.MediaBrowser(title=stem, media_keys=[f"figures/{stem}"]) for stem in sorted(pictures)
    ]
    sections = []
    for name, group in panels.items():
        if columns := min(len(group), 3):
            layout = ws.SectionLayoutSettings(columns=columns, rows=math.ceil(len(group) / columns))
            sections.append(ws.Section(name, group, is_open=True, layout_settings=layout))
    return sections


def _overview(keys: Sequence[str]) -> Any:
    column = wr.ParallelCoordinatesPlotColumn
    columns = [column(wr.Config(key), key) for key in keys]
    columns += [column(wr.SummaryMetric(metric), label) for metric, label in METRICS.items()]
    return _ParallelCoordinates(title="Settings and test metrics", columns=columns)


def _against(sweep: Sweep, key: str, metric: str) -> Any:
    """Points along a number, or bars for a choice."""
    title = f"{METRICS[metric]} against {key}"
    values = [run.config[key] for run in sweep.runs if key in run.config]
    if all(type(value) in (int, float) for value in values):
        return _Scatter(title=title, x=wr.Config(key), y=wr.SummaryMetric(metric))
    return wr.BarPlot(
        title=title,
        metrics=[metric],
        groupby=f"{key}.value",
        groupby_aggfunc="mean",
        groupby_rangefunc="stddev",
    )


def _losses(sweep: Sweep) -> list[str]:
    """The loss, and each term that any run's history has."""
    names = ["train/loss", "val/loss"]
    for run in sweep.runs:
        with suppress(OSError, ValueError):
            names.extend(pd.read_csv(run.folder / "history.csv", nrows=0).filter(like="/"))
    return list(dict.fromkeys(names))


def _flat(accessor: str) -> str:
    """wandb-workspaces takes `noise.shape` for a nested key, and a run's config is flat."""
    if not accessor.startswith("config:"):
        return accessor
    return accessor.replace(".value", "", 1) + ".value"


# No public call addresses a flat key with a dot, so these two reach into the panels' private
# models. Should those change, the view is still saved, and lacks only such keys' axes.
class _Scatter(wr.ScatterPlot):
    def _to_model(self) -> Any:
        model = super()._to_model()
        with suppress(AttributeError):
            model.config.x_axis = _flat(model.config.x_axis)
        return model


class _ParallelCoordinates(wr.ParallelCoordinatesPlot):
    def _to_model(self) -> Any:
        model = super()._to_model()
        with suppress(AttributeError):
            for column in model.config.columns:
                column.accessor = _flat(column.accessor)
        return model
