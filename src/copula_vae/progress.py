"""Long work deep in the package reports its steps here. It is silent unless a command listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

# Takes a title and the number of steps, and gives a call for each step.
Display = Callable[[str, int], AbstractContextManager[Callable[[], None]]]

_displays: list[Display] = []


def steps(
    title: str, total: int, is_long: bool = True
) -> AbstractContextManager[Callable[[], None]]:
    """Gives a call for each of `total` steps."""
    return _displays[-1](title, total) if _displays and is_long else nullcontext(lambda: None)


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    _displays.append(display)
    try:
        yield
    finally:
        _displays.pop()
