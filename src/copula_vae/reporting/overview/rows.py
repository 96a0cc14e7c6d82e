"""A bridge's row in the overview: its traffic light, and the words beside it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from copula_vae.alerts.assessment import words
from copula_vae.alerts.state import CHANGED, CLOCK_SLACK, Alert, BridgeState, usual_wait
from copula_vae.errors import InputError
from copula_vae.reporting.lights import Light, light_of
from copula_vae.reporting.overview.folders import read_folder
from copula_vae.text import listing

DAY = timedelta(days=1)


class Row:
    """`now` is in UTC, with no zone. A state with values of the wrong types raises an error."""

    def __init__(
        self, folder: Path, state: BridgeState, now: datetime, stale_after: timedelta | None
    ) -> None:
        self.folder, self.name, self.headline = folder, _valid(state.name), _valid(state.headline)
        self.asset_number, self.gravity = _valid(state.asset_number), int(state.gravity)
        self.surveys: int | None = int(state.surveys)
        self.history = [float(point.p_changed) for point in state.history]
        if not all(0 <= round(p, 3) <= 1 for p in self.history):
            raise ValueError("not a probability")
        # A logger that goes on sending empty surveys has stopped too, so only diagnosed ones count.
        diagnosed = state.history[-1].time if state.history else None
        self.last_survey = _time(diagnosed or state.last_survey)
        self.changed_on = _time(state.changed_on)
        wait = stale_after or usual_wait(state.interval_s)
        lateness, remark = _lateness(self.last_survey, now, wait)
        self.light = min(light_of(state), lateness, key=list(Light).index)
        self.notes = [_valid(f"{note}.") for note in (*_notes(state), remark) if note]
        self.sensors = _valid(_sensors(state, is_current=lateness != Light.STOPPED))
        # Why nothing is heard of it any more, if so.
        self.silence = remark if lateness == Light.STOPPED else state.doubts.get("failed", "")

    @property
    def order(self) -> tuple[int, int, str]:
        return list(Light).index(self.light), -self.gravity, self.name.casefold()


def row_of(folder: Path, now: datetime, stale_after: timedelta | None) -> Row:
    """The row of a folder, whatever is wrong with it."""
    try:
        return Row(folder, read_folder(folder), now, stale_after)
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{folder}: {error.strerror}. Check its permissions."
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        cause = f"{folder}: its results are damaged. Run `copula-vae diagnose` again."
    row = Row(folder, BridgeState(folder.absolute().name, Alert.NONE, "", "", 0, cause), now, None)
    row.light, row.silence, row.notes, row.surveys = Light.UNREADABLE, row.headline, [], None
    return row


def _notes(state: BridgeState) -> list[str]:
    reason = "" if state.reason == CHANGED else state.reason  # as the light says
    notes = list(dict.fromkeys(map(words.capital, (reason, *state.doubts.values()))))
    details = {
        "First seen": state.first_seen,
        "Inspect first": "; ".join(state.inspect_first),
        "How soon": state.how_soon if state.status else "",
    }
    notes += [f"{label}: {text}" for label, text in details.items() if text]
    return notes + [f"Known: {each}" for each in state.known]


def _lateness(last: datetime | None, now: datetime, wait: timedelta) -> tuple[Light, str]:
    """The best light that the last survey's date allows, and why."""
    if last is None:
        return Light.UNDATED, "No survey's date is known, so the data may be old"
    if last - now > CLOCK_SLACK:
        return Light.UNDATED, "The last survey is dated in the future: check the logger's clock"
    if (age := now - last) <= wait:
        return Light.SOUND, ""
    count, unit = (age.days, "day") if age >= 2 * DAY else (age // timedelta(hours=1), "hour")
    return Light.STOPPED, f"The data have stopped: no survey for {words.count(count, unit)}"


def _sensors(state: BridgeState, is_current: bool) -> str:
    if state.faulty_sensors:
        faulty = state.faulty_sensors
        return f"{len(faulty)} of {state.sensors} faulty: {listing(faulty, most=4)}"
    if state.sensors and is_current and state.level not in ("untrusted", "unexplained", "faulty"):
        return f"{state.sensors}, no fault found"
    return "Not known"


def _time(text: str | None) -> datetime | None:
    time = datetime.fromisoformat(text) if text else None
    return time.astimezone(UTC).replace(tzinfo=None) if time and time.tzinfo else time


def _valid(text: str) -> str:
    """A file's name need not be valid Unicode."""
    return text.encode("utf-8", "replace").decode()
