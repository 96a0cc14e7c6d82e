"""Whether a bridge's state is news to someone who has been told of an earlier one."""

from dataclasses import dataclass, field, replace

from copula_vae.alerts.assessment.state import Alert, BridgeState
from copula_vae.alerts.notification.losses import Loss

GRAVER = 0.1  # of a part's stiffness: as much again as counts as damage by default
SHARED = 0.8  # the total probability from which suspects that look alike are one finding
REASSURING = ("clear", "unsure")  # the levels that end an alert; "possible" and "untrusted" do not


@dataclass(frozen=True)
class Told:
    """What the messages of the present alert have said. At first there is no alert."""

    name: str = ""
    status: int = Alert.NONE
    gravity: int = 0
    causes: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    losses: dict[str, float] = field(default_factory=dict)


def news(state: BridgeState, losses: dict[str, Loss], told: Told) -> Told | None:
    """What will have been told after a message about `state`, or None if none is due.

    Headlines, dates and probabilities vary from run to run, so they are not compared.
    """
    if state.status == Alert.NONE:
        return Told() if told.status and state.level in REASSURING else None
    causes, sensors = _causes(state), state.faulty_sensors
    sizes = {name: loss.median for name, loss in losses.items()}
    is_elsewhere = bool(causes) and not {*causes} & {*told.causes}
    if (state.name, state.status) != (told.name, told.status) or is_elsewhere:
        return Told(state.name, state.status, state.gravity, causes, sensors, sizes)
    # Within one alert the record only grows, so suspects that come and go are told once.
    grown = replace(
        told,
        gravity=max(state.gravity, told.gravity),
        causes=tuple(dict.fromkeys(told.causes + causes)),
        sensors=tuple(dict.fromkeys(told.sensors + sensors)),
    )
    is_deeper = any(loss.least > told.losses.get(name, 0) + GRAVER for name, loss in losses.items())
    return replace(grown, losses=told.losses | sizes) if is_deeper or grown != told else None


def _causes(state: BridgeState) -> tuple[str, ...]:
    if state.status == Alert.ATTENTION:
        return () if state.faulty_sensors else ("untrusted",)
    shared = sum(finding.p for finding in state.findings if finding.call == "shared")
    calls = ("likely", "shared") if shared >= SHARED else ("likely",)
    firm = [finding for finding in state.findings if finding.call in calls]
    return tuple(f"{f.kind}: {f.name}" for f in firm or state.findings[:1]) or ("unexplained",)
