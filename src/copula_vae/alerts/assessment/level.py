"""How grave a finding is. This imports no torch."""

from enum import IntEnum


class Level(IntEnum):
    """In rising order of concern."""

    UNTRUSTED = 0
    CLEAR = 1
    UNSURE = 2
    POSSIBLE = 3
    FAULTY = 4  # a sensor, and not the bridge
    CHANGED = 5  # in a way that need not be damage
    UNEXPLAINED = 6  # it differs from its baseline, and the answer failed a check
    LIKELY = 7  # damage to a zone, a support or a bearing
