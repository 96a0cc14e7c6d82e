"""The report's first page: what was found, where to look, how soon, and who signs for it."""

from string import ascii_uppercase
from typing import Any

from copula_vae.alerts.state import BridgeState, Suspect
from copula_vae.alerts.urgency import how_soon
from copula_vae.reporting.lights import light_of
from copula_vae.reporting.palette import BLUE, SEVERITY
from copula_vae.reporting.views.view import Paint, View

MOST_OTHERS = 3  # findings that have no place


def first_page(state: BridgeState, view: View) -> dict[str, Any]:
    """It rests on the state alone, so an earlier alarm that stands is shown as it was told."""
    placed = [each for each in state.findings if each.place]
    places = dict(zip(ascii_uppercase, placed[: len(state.inspect_first)], strict=False))
    is_blank = state.level in ("untrusted", "unexplained")  # pale would pass for sound
    colours = {} if is_blank else dict(Paint.plain(view.bridge).colours)
    notes: dict[str, str] = {}
    # A cable's tension, or the restraint of bearings, is marked on the parts that have it.
    parts = {u.name: getattr(u.effect, "of", ()) for u in view.bridge.unknowns}
    for letter, each in places.items():
        for name in parts.get(each.name) or [each.name]:
            colours[name] = _colour(each)
            is_zone = any(zone.name == name for zone in view.bridge.zones)
            notes.setdefault(name, letter if is_zone else f"{letter}: {name}")
    return {
        "light": light_of(state),
        "how_soon": how_soon(state),
        "places": places,
        "placed": placed,
        "others": [each for each in state.findings if not each.place][:MOST_OTHERS],
        "paint": Paint(colours, notes),
    }


def _colour(finding: Suspect) -> str:
    if finding.kind == "zone" and "stiffer" in finding.size:
        return BLUE
    return SEVERITY[3 if finding.call == "likely" else 2]
