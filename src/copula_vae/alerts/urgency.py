"""How soon to act on a bridge's state. This imports no torch."""

from copula_vae.alerts.state import Alert, BridgeState
from copula_vae.formats.urgencies import SEVERE, URGENCIES

SUDDEN = ("support", "tension")  # the kinds that may fail with little further warning


def how_soon(state: BridgeState) -> str:
    """'within 7 days (a default)', or the owner's own words."""
    kind = _kind(state)
    return state.urgency.get(kind) or f"{URGENCIES[kind]} (a default)"


def _kind(state: BridgeState) -> str:
    if state.status != Alert.CHANGED:
        if state.status or state.level in ("untrusted", "faulty"):
            return "monitoring"
        return "possible" if state.level == "possible" else "routine"
    firm = [each for each in state.findings if each.call in ("likely", "shared")]
    is_deep = any(each.kind in SUDDEN or (each.loss or 0) > SEVERE for each in firm)
    if state.level == "likely":
        return "severe" if is_deep else "damage"
    return "change" if state.level == "changed" and not is_deep else "severe"
