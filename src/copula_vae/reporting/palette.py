"""The colours that the figures and the report share."""

import numpy as np

INK = "#1f2933"
MUTED = "#5f6b78"
RULE = "#d5dae0"
STEEL = "#b9c2cc"
BLUE = "#1f6fa8"
ORANGE = "#c8571b"
RED = "#8c1d3c"
WASH = RED + "0c"  # translucent
WHITE = "#ffffff"
SLAB = "#eef0f3"
# Lightness falls all the way, so the order survives colour blindness and a grey printer.
SEVERITY = ("#f8f5e9", "#fbd78a", "#f29a4a", "#c8443a", "#6e1740")

_CHANNELS = np.array([list(bytes.fromhex(stop[1:])) for stop in SEVERITY]).T


def severity(share: float) -> str:
    """The colour of `share`, from 0 (pale: sound) to 1 (dark: damaged)."""
    stops = np.linspace(0, 1, len(SEVERITY))
    return "#" + bytes(round(np.interp(share, stops, c)) for c in _CHANNELS).hex()


def is_dark(colour: str) -> bool:
    """Whether text on this colour should be white."""
    return bool(np.dot(list(bytes.fromhex(colour[1:])), (0.3, 0.59, 0.11)) < 140)
