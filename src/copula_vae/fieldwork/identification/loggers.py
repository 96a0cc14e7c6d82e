"""Which files are of loggers that ran at the same time, and so are one survey."""

from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.fieldwork.identification.batch import Outcome
from copula_vae.fieldwork.identification.setups import Setup

OVERLAP = 0.5  # share of the longer of two records

Files = tuple[str, ...]  # their labels


def simultaneous(
    given: dict[str, Any], outcomes: dict[str, Outcome], merge: bool | None
) -> tuple[list[Files], list[Files]]:
    """The groups to try as one record, and those that overlap in time but have like headings.

    With `merge`, the second kind is tried too, and so are files that state no time, or that gave
    nothing on their own.
    """
    files = {label: outcomes[label] for label in outcomes if isinstance(given[label], Path)}
    if merge is False or len(files) < 2:
        return [], []
    if merge and all(isinstance(outcome, str) for outcome in files.values()):
        return [tuple(files)], []
    setups = {
        label: own[0] for label, own in files.items() if isinstance(own, list) and len(own) == 1
    }
    timed = [label for label, setup in setups.items() if not np.isnat(setup.start)]
    groups: list[list[str]] = []
    for label in sorted(timed, key=lambda label: setups[label].start):
        if groups and _overlap(setups[groups[-1][0]], setups[label]):
            groups[-1].append(label)
        else:
            groups.append([label])
    groups += [[label for label in setups if label not in timed]] * bool(merge)
    apart, alike = [], []
    for group in (tuple(sorted(group)) for group in groups if len(group) > 1):
        # A station may have a file for each of its directions, all under its own name.
        own = {frozenset(setups[label].channels) for label in group}
        if len(own) == 1:
            alike.append(group)
        elif sum(map(len, own)) == len(frozenset().union(*own)):
            apart.append(group)
    return (apart + alike, []) if merge else (apart, alike)


def _overlap(first: Setup, second: Setup) -> bool:
    later = (second.start - first.start) / np.timedelta64(1, "s")
    shared = min(first.seconds - later, second.seconds)
    return bool(shared >= OVERLAP * max(first.seconds, second.seconds))
