"""Tables and remarks for the terminal. Users' text is never read as markup."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_BARS = Console(stderr=True)  # they share it, so that Rich stacks a bar within another


def plain(text: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text), style)


def say(text: str, style: str = "") -> None:
    Console().print(plain(text, style), soft_wrap=True)


def complain(text: str) -> None:
    print(f"copula-vae: {text}", file=sys.stderr)


def show_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str | Text]], left: int = 0
) -> None:
    """The first `left` columns are aligned left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, heading in enumerate(header):
        table.add_column(heading, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(plain(cell) if isinstance(cell, str) else cell for cell in row))
    say(title, "bold")
    Console().print(table, "")


@contextmanager
def progress_bar(title: str, total: int, stays: bool = False) -> Iterator[Callable[[], None]]:
    """Yields a call for each step. Unless it `stays`, only a terminal shows it, meanwhile."""
    from rich.progress import Progress

    hidden = not (stays or _BARS.is_terminal)
    with Progress(console=_BARS, refresh_per_second=2, transient=not stays, disable=hidden) as bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)


def long_work(title: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    """A progress bar on a terminal, and one line in a log."""
    if not _BARS.is_terminal:
        _BARS.print(plain(f"{title}..."), soft_wrap=True)
    return progress_bar(title, total)
