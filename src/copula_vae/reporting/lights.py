"""A bridge's state in a colour and a few words, alike in its report and in the overview."""

from enum import Enum

from copula_vae.alerts.state import Alert, BridgeState, Nature


class Light(Enum):
    """The gravest first."""

    DAMAGE = "Likely damage", "red"
    CHANGED = "Changed", "red"
    NOT_AS_DRAWN = "Not as drawn", "orange"
    WEIGHT_OR_WEATHER = "Weight or weather", "orange"
    STIFFER = "Stiffer", "orange"
    FAULT = "Monitoring fault", "amber"
    POSSIBLE = "Possible change", "amber"
    STOPPED = "Data stopped", "amber"
    UNREADABLE = "Cannot be read", "grey"
    UNTRUSTED = "No conclusion", "grey"
    UNSURE = "Cannot tell", "grey"
    UNDATED = "Date unknown", "grey"
    KNOWN = "Known change", "green"
    SOUND = "No change", "green"

    def __init__(self, words: str, colour: str) -> None:
        self.words, self.colour = words, colour

    @property
    def is_alarm(self) -> bool:
        return self.colour in ("red", "orange")


def light_of(state: BridgeState) -> Light:
    if state.status == Alert.CHANGED:
        plain = Light.DAMAGE if state.level == "likely" else Light.CHANGED
        return Light[Nature(state.nature).name] if state.nature else plain
    if state.status or state.level == "faulty":
        return Light.FAULT
    clear = Light.KNOWN if state.known else Light.SOUND
    lights = {"clear": clear, "unsure": Light.UNSURE, "untrusted": Light.UNTRUSTED}
    return lights.get(state.level, Light.POSSIBLE)
