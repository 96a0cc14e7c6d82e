"""Whether a bridge's state is news to someone who has been told of an earlier one."""

from dataclasses import dataclass, field, replace

from copula_vae.alerts.state import Alert, BridgeState

GRAVER = 0.1  # of a part's stiffness: as much again as counts as damage by default
SHARED = 0.8  # the total probability from which suspects that look alike are one finding
REASSURING = ("clear", "unsure")  # the levels that end an alert; "possible" and "untrusted" do not
SILENCES = ("failed", "stopped")  # the doubts that are news even while an alarm stands


@dataclass(frozen=True)
class Told:
    """What the messages of the present alert have said. At first there is no alert."""

    name: str = ""
    status: int = Alert.NONE
    gravity: int = 0
    causes: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    losses: dict[str, float] = field(default_factory=dict)


def news(state: BridgeState, told: Told) -> tuple[Told, bool]:
    """The updated notification state, and whether a message is due.

    Headlines, dates and probabilities vary from run to run, so they are not compared.
    """
    if state.status == Alert.NONE:
        is_over = bool(told.status) and state.level in REASSURING
        return (Told() if is_over else told), is_over
    causes, sensors = _causes(state), state.faulty_sensors
    silences = tuple(kind for kind in state.doubts if kind in SILENCES)
    sized = [finding for finding in state.findings if finding.loss is not None]
    sizes = {finding.name: finding.loss or 0.0 for finding in sized}
    is_elsewhere = state.status == Alert.CHANGED and not {*causes} & {*told.causes}
    if (state.name, state.status) != (told.name, told.status) or is_elsewhere:
        return Told(
            state.name, state.status, state.gravity, causes + silences, sensors, sizes
        ), True
    # Within one alert the record only grows, so suspects that come and go are told once.
    kept = tuple(kind for kind in told.causes if kind not in SILENCES or kind in silences)
    told = replace(told, causes=kept)
    grown = replace(
        told,
        gravity=max(state.gravity, told.gravity),
        causes=tuple(dict.fromkeys(kept + causes + silences)),
        sensors=tuple(dict.fromkeys(told.sensors + sensors)),
    )
    is_deeper = any((f.least_loss or 0) > told.losses.get(f.name, 0) + GRAVER for f in sized)
    is_due = is_deeper or grown != told
    return (replace(grown, losses=told.losses | sizes) if is_due else told), is_due


def _causes(state: BridgeState) -> tuple[str, ...]:
    if state.status == Alert.ATTENTION:
        kinds = state.doubts or ["sensor" if state.faulty_sensors else "untrusted"]
        return tuple(kind for kind in kinds if kind not in ("sensor", *SILENCES))
    shared = sum(finding.p for finding in state.findings if finding.call == "shared")
    calls = ("likely", "shared") if shared >= SHARED else ("likely",)
    firm = [finding for finding in state.findings if finding.call in calls]
    return tuple(f"{f.kind}: {f.name}" for f in firm or state.findings[:1]) or ("unexplained",)
