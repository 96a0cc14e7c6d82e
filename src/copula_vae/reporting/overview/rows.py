"""A bridge's row in the overview: its traffic light, and the words beside it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from copula_vae.alerts.assessment import words
from copula_vae.alerts.state import CHANGED, CLOCK_SLACK, BridgeState, usual_wait
from copula_vae.alerts.urgency import how_soon
from copula_vae.errors import InputError
from copula_vae.reporting.lights import Light, light_of
from copula_vae.reporting.overview.folders import read_folder
from copula_vae.text import listing

DAY = timedelta(days=1)


@dataclass(frozen=True)
class Row:
    folder: Path
    name: str
    light: Light
    headline: str
    gravity: int = 0
    surveys: int | None = None
    notes: tuple[str, ...] = ()
    sensors: str = "Not known"
    last_survey: datetime | None = None
    changed_on: datetime | None = None
    history: tuple[float, ...] = ()  # the probability of a change, oldest first
    asset_number: str = ""
    silence: str = ""  # why nothing is heard of it any more, if so

    @property
    def order(self) -> tuple[int, int, str]:
        return list(Light).index(self.light), -self.gravity, self.name.casefold()


def row_of(folder: Path, now: datetime, stale_after: timedelta | None) -> Row:
    """The row of a folder, whatever is wrong with it. `now` is in UTC, with no zone."""
    try:
        return _row(folder, read_folder(folder), now, stale_after)
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{folder}: {error.strerror}. Check its permissions."
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        cause = f"{folder}: its results are damaged. Run `copula-vae diagnose` again."
    return Row(
        folder,
        _valid(folder.absolute().name),
        Light.UNREADABLE,
        _valid(cause),
        silence=_valid(cause),
    )


def _row(folder: Path, state: BridgeState, now: datetime, stale_after: timedelta | None) -> Row:
    # A logger that goes on sending empty surveys has stopped too, so only diagnosed ones count.
    last = _time(state.history[-1].time if state.history else None) or _time(state.last_survey)
    lateness, remark = _lateness(last, now, stale_after or usual_wait(state.interval_s))
    light = min(light_of(state), lateness, key=list(Light).index)
    reason = "" if state.reason == CHANGED else state.reason  # as the light says
    places = "; ".join(state.inspect_first)
    doubts = dict.fromkeys(map(words.capital, (reason, *state.doubts.values())))
    known = (f"Known: {each}" for each in state.known)
    dates, urgency = state.first_seen, f"How soon: {how_soon(state)}" * bool(state.status)
    found = dates and f"First seen: {dates}", places and f"Inspect first: {places}", urgency
    notes = (*doubts, *found, *known, remark)
    silence = remark if lateness == Light.STOPPED else state.doubts.get("failed", "")
    history = tuple(float(point.p_changed) for point in state.history)
    if not all(0 <= round(p, 3) <= 1 for p in history):
        raise ValueError("not a probability")
    return Row(
        folder=folder,
        name=_valid(state.name),
        light=light,
        headline=_valid(state.headline),
        gravity=int(state.gravity),
        surveys=int(state.surveys),
        notes=tuple(_valid(f"{note}.") for note in notes if note),
        sensors=_valid(_sensors(state, is_current=lateness != Light.STOPPED)),
        last_survey=last,
        changed_on=_time(state.changed_on),
        history=history,
        asset_number=_valid(state.asset_number),
        silence=_valid(silence),
    )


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
