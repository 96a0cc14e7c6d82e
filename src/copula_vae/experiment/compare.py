"""`copula-vae compare`: a sweep's table, in the terminal and in three files, and its plots."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from copula_vae.experiment.figures.sweep import draw_sweep
from copula_vae.experiment.sweep import Run, Setting, Sweep, spell
from copula_vae.files import refuse_foreign, write_text
from copula_vae.formats.csv_output import write_csv


class Column(NamedTuple):
    metric: str
    heading: str
    form: str
    spread: bool = False


RUNS = Column("", "Runs", "")  # it leads the first table
TABLES = {
    "Test metrics: mean ± sd over seeds": (
        Column("mse", "MSE", ".5f", spread=True),
        Column("mae", "MAE", ".4f", spread=True),
        Column("coverage95", "95% coverage", ".3f", spread=True),
        Column("mace", "MACE", ".3f", spread=True),
        Column("all", "ALL", ".2f", spread=True),
        Column("joint_coverage95", "Joint coverage", ".3f", spread=True),
    ),
    "The constant guess and the refined limit, on the same test sets": (
        Column("constant_mse", "Constant MSE", ".5f"),
        Column("constant_mae", "Constant MAE", ".4f"),
        Column("constant_all", "Constant ALL", ".2f"),
        Column("refined_mse", "Limit MSE", ".5f"),
        Column("refined_all", "Limit ALL", ".2f"),
        Column("mse_ratio", "MSE / limit", ".2f", spread=True),
    ),
    "Size and cost": (
        Column("parameters", "Encoder parameters", ",.0f"),
        Column("surrogate_parameters", "Surrogate parameters", ",.0f"),
        Column("surrogate_frequency_error", "Surrogate frequency error", ".3%"),
        Column("surrogate_mac", "Surrogate MAC", ".5f"),
        Column("train_seconds", "Training seconds", ".0f"),
    ),
}
LATEX_START = "% From copula-vae compare. It needs \\usepackage{booktabs}.\n"
FILES = {  # each with a pattern that the start of ours has
    "compare.md": r"\A\*\*(Test metrics: mean|Runs left out of the means)",
    "compare.csv": r"\A.*\bruns,unfinished\b",
    "compare.tex": re.escape(LATEX_START.strip()),
}
LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {"±": r"$\pm$", "–": "--"}
LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {sign: f"${sign}$" for sign in "<>|"} | {sign: f"{{{sign}}}" for sign in "[*"}


class Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    words: int  # the leading columns that hold text, not numbers


def compare(sweep: Sweep, target: Path) -> list[Path]:
    """Print the table, and write it and the plots to the folder `target`. Returns the PNG plots."""
    for name, mark in FILES.items():
        refuse_foreign(target / name, mark)
    sections = _sections(sweep)
    others = [key for key in sweep.keys if key not in sweep.shown]
    note = f"These keys differ too (see compare.csv): {', '.join(others)}." if others else ""
    write_text(target / "compare.md", "\n".join([*map(_markdown, sections), note]).rstrip() + "\n")
    write_text(target / "compare.tex", "\n".join([LATEX_START, *map(_latex, sections)]))
    write_csv(target / "compare.csv", *sweep.table())
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # a log file should not get wrapped rows
    for section in sections:
        table = _terminal(section)
        width = console.measure(table, options=console.options.update_width(1000)).maximum
        console.print(table if width <= console.width else _terminal(_stacked(section)))
    if note:
        console.print(note)
    plots = [path for path in draw_sweep(sweep, target) if path.suffix == ".png"]
    written = ", ".join([*FILES, *(path.name for path in plots)])
    console.print(f"Wrote {written} to {target}", soft_wrap=True)
    return plots


def _sections(sweep: Sweep) -> list[Section]:
    sections: list[Section] = []
    for title, wanted in TABLES.items():
        columns = [c for c in wanted if any(s.values(c.metric) for s in sweep.settings)]
        if not columns:
            continue
        columns = columns if sections else [RUNS, *columns]
        header = [*sweep.shown, *(column.heading for column in columns)]
        rows = [
            [spell(setting.config.get(key)) for key in sweep.shown]
            + [_cell(setting, column) for column in columns]
            for setting in sweep.settings
        ]
        sections.append(Section(title, header, rows, len(sweep.shown)))
    if sweep.left_out:
        rows = [
            [str(run.folder), _name(run, sweep), run.status, run.error] for run in sweep.left_out
        ]
        header = ["Folder", "Setting", "Status", "Cause"]
        sections.append(Section("Runs left out of the means", header, rows, len(header)))
    return sections


def _name(run: Run, sweep: Sweep) -> str:
    keys = [key for key in (*sweep.shown, "seed", "data.seed") if key in run.config]
    return " ".join(f"{key}={spell(run.config[key])}" for key in keys)


def _cell(setting: Setting, column: Column) -> str:
    if column is RUNS:
        done = len(setting.finished)
        return f"{done} of {done + setting.unfinished}" if setting.unfinished else str(done)
    mean, sd = setting.summary(column.metric)
    if math.isnan(mean):
        return "not finite" if setting.values(column.metric) else "–"
    spread = f" ± {sd:{column.form}}" if column.spread and not math.isnan(sd) else ""
    return f"{mean:{column.form}}{spread}"


def _stacked(section: Section) -> Section:
    """A narrower table, broken at places that keep each word and number whole."""
    header = [heading.replace(".", ".\n").replace(" ", "\n", 1) for heading in section.header]
    rows = [[cell.replace(" ± ", "\n±") for cell in row] for row in section.rows]
    return section._replace(header=header, rows=rows)


def _terminal(section: Section) -> Table:
    table = Table(
        title=section.title, title_justify="left", box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0)
    )
    table.min_width = len(section.title)
    for index, heading in enumerate(section.header):
        justify = "left" if index < section.words else "right"
        table.add_column(Text(heading), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in section.rows:
        table.add_row(*map(Text, row))
    return table


def _markdown(section: Section) -> str:
    def line(cells: list[str]) -> str:
        # An underscore inside a word is plain text already.
        plain = (re.sub(r"[\\|<*`\[$&~]|\b_|_\b", r"\\\g<0>", " ".join(c.split())) for c in cells)
        return f"| {' | '.join(plain)} |\n"

    rule = ["---"] * section.words + ["---:"] * (len(section.header) - section.words)
    return f"**{section.title}**\n\n" + "".join(map(line, [section.header, rule, *section.rows]))


def _latex(section: Section) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(" ".join(c.split()).translate(escapes) for c in cells) + r" \\"

    escapes = str.maketrans(LATEX)
    columns = "l" * section.words + "r" * (len(section.header) - section.words)
    top = [f"% {section.title}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    body = [line(section.header), r"\midrule", *map(line, section.rows), r"\bottomrule"]
    return "\n".join([*top, *body, r"\end{tabular}", ""])
