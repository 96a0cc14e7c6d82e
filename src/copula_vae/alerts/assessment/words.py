"""Numbers and lists as the report words them."""

from collections.abc import Iterable, Sequence

import numpy as np

MAX_LISTED = 8


def chance(p: float) -> str:
    """A probability, which samples can never show to be 0 or 1."""
    return "<1%" if p < 0.01 else ">99%" if p > 0.99 else f"{p:.0%}"


def rounded(value: float, width: float) -> float:
    """To the digits that a 95% interval this wide supports: a quarter of it, or finer.

    >>> rounded(0.792, 0.6), rounded(0.337, 0.07), rounded(0.337, 0.3), rounded(0.337, 0)
    (0.8, 0.34, 0.35, 0.337)
    """
    if not width > 0:
        return value
    step = float(10 ** np.floor(np.log10(width / 4)))
    step *= 5 if width / 4 >= 5 * step else 1
    return round(round(value / step) * step, 12)


def rounded_share(value: float, width: float) -> float:
    """To 1%, or to 5% if its interval is wide."""
    return rounded(value, min(max(width, 0.05), 0.3))


def plus_minus(value: float, sd: float) -> str:
    """With two digits of the sd if its first is 1, and else one.

    >>> plus_minus(7.55612, 0.0083), plus_minus(24.2541, 0.0134)
    ('7.556 ± 0.008', '24.254 ± 0.013')
    """
    decimals = max(int(np.ceil(-np.log10(sd / 2))), 0) if sd > 0 else 3
    return f"{value:.{decimals}f} ± {sd:.{decimals}f}"


def loss(threshold: float) -> str:
    return f"{100 * (1 - threshold):.3g}%"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listing(items: Sequence[str], joiner: str = "and") -> str:
    """'a, b and c', with semicolons if the items have commas of their own."""
    if len(items) > 1 and any("," in item for item in items):
        comma = ";" if len(items) > 2 else ","
        return f"{'; '.join(items[:-1])}{comma} {joiner} {items[-1]}"
    return f"{', '.join(items[:-1])} {joiner} {items[-1]}" if len(items) > 1 else "".join(items)


def zones(indices: Iterable[int], joiner: str = "and") -> str:
    """'zone 3', 'zones 1 to 4 and 7' or 'zone 2 or 5', from indices that start at 0."""
    numbers = np.array(sorted(set(indices))) + 1
    names: list[str] = []
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        names += [f"{run[0]} to {run[-1]}"] if len(run) > 2 and joiner == "and" else map(str, run)
    if len(names) > MAX_LISTED:
        return f"{len(numbers)} zones"
    return f"zone{'s' if len(numbers) > 1 and joiner == 'and' else ''} {listing(names, joiner)}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def metres(x: float) -> str:
    return f"{x:.4g}"


def moment(time: np.datetime64, clock: bool = True) -> str:
    """'3 May 2026', with the time of day if it is wanted and is not midnight."""
    when = time.astype("datetime64[s]").item()
    day = f"{when.day} {when:%b %Y}"
    return f"{day}, {when:%H:%M}" if clock and (when.hour or when.minute) else day


def day(time: str) -> str:
    """That of a time in ISO 8601."""
    return moment(np.datetime64(time), clock=False)
