"""A verdict as the plain record that messages and the overview are made from."""

from copula_vae.alerts.alarm.known import Known
from copula_vae.alerts.assessment import inspection
from copula_vae.alerts.assessment.calls import FIRM, LIKELY, POSSIBLE, SUSPECT, UNLIKELY, Call
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.timeline import likely_causes
from copula_vae.alerts.assessment.verdict import Verdict
from copula_vae.alerts.state import Alert, BridgeState, Nature, Suspect, history_of, usual_interval
from copula_vae.formats.csv_output import iso_time
from copula_vae.formats.urgencies import SEVERE
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.physics.unknowns.unknown import PLACES

MOST_PLACES = 4
MOST_SOFTENING = 0.15  # of the modulus; a greater loss is not put down to the weather


class Summary:
    """With a logbook, the findings are only those that are not known."""

    def __init__(self, verdict: Verdict, known: Known) -> None:
        self.verdict, self.known, self.series = verdict, known, known.series
        self.timeline, self.causes = verdict.timeline, verdict.timeline.causes
        self.steps = known.new_steps

    def state(self, reason: str) -> BridgeState:
        """`reason` is why these surveys raise an alert, or ""."""
        verdict, series, is_known = self.verdict, self.series, bool(self.known.entry)
        diagnosis, order = series.diagnosis, series.order
        suspects = [] if is_known and not reason else self._suspects()
        findings = tuple(map(self._finding, suspects))
        onsets = (row for row in map(self._onset, (*suspects, None)) if row is not None)
        is_changed = reason if is_known else verdict.has_changed
        first = next(onsets, None) if is_changed else None
        return BridgeState(
            name=diagnosis.bridge.name,
            status=Alert.CHANGED if reason else Alert.NONE,
            reason=reason,
            level=verdict.level.name.lower(),
            gravity=int(verdict.level),
            headline=verdict.headline,
            findings=findings,
            changed_on=None if first is None else iso_time(series.times[first]),
            changed_at=None if first is None else diagnosis.labels[first],
            inspect_first=tuple(each.place for each in findings if each.place)[:MOST_PLACES],
            sensors=len(diagnosis.bridge.sensors),
            surveys=len(diagnosis),
            last_survey=iso_time(series.vetted.newest),
            interval_s=usual_interval(series.times),
            history=history_of(series.times[order], diagnosis.p_changed[order]),
            nature=self._nature(suspects) if verdict.level == Level.CHANGED else "",
            asset_number=diagnosis.bridge.asset_number,
            urgency=dict(diagnosis.bridge.urgency),
        )

    def _suspects(self) -> list[Call]:
        """The causes of the lasting changes and of the featured survey, likely damage first."""
        found = {}
        for cause, p, _, _, low, middle, high in self.timeline.suspects(self.steps):
            call = "likely" if p >= LIKELY else "shared"
            found[cause] = Call(cause, call, p, (middle, (low, high)))
        for cause, call, p, size in self._of_featured():
            if lasting := found.get(cause):
                # One lasting change sizes it best, unless it has changed again since.
                low, high = size[1]
                if len(self._steps_of(cause, call)) == 1 and low <= lasting.size[0] <= high:
                    size = lasting.size
                if lasting.p >= p:
                    call, p = lasting.call, lasting.p
            found[cause] = Call(cause, call, p, size)

        def order(each: Call) -> tuple[bool, float]:
            is_harm = self.timeline.is_harm(each.cause, each.size[0])
            return not (is_harm and each.call == "likely"), -each.p

        return sorted(found.values(), key=order)

    def _of_featured(self) -> list[Call]:
        """The featured survey's suspects, unless the lasting changes tell more."""
        featured = self.verdict.featured
        is_outweighed = self.steps and (self.known.entry or self.verdict.rests_on_steps)
        if is_outweighed or not (featured and (calls := featured.calls)):
            return []
        chosen = calls.called(*SUSPECT if featured.level == Level.POSSIBLE else FIRM)
        own = [calls.on(cause) for cause in chosen if not self.causes.is_sensor[cause]]
        return own + [zone._replace(call="likely") for zone in calls.stiffer]

    def _steps_of(self, cause: int, call: str) -> list[Step]:
        """The lasting changes that this cause made. Being listed under another's does not count."""

        def made(step: Step, least: float) -> bool:
            p = {each.unknown: each.p for each in step.causes}
            is_anothers = call == "likely" and likely_causes(step)
            return p.get(cause, 0) >= (LIKELY if is_anothers else least)

        tiers = (LIKELY, POSSIBLE) if call == "likely" else (LIKELY, POSSIBLE, UNLIKELY)
        found = ([step for step in self.steps if made(step, least)] for least in tiers)
        return next(filter(None, found), [])

    def _onset(self, suspect: Call | None) -> int | None:
        """The first survey that shows this cause, or with None any change."""
        if steps := self._steps_of(suspect.cause, suspect.call) if suspect else self.steps:
            return steps[0].row
        for finding in self.verdict.recent:
            is_known = self.known.entry and self.series.time(finding.row) <= self.known.until
            named = *finding.called(*FIRM), *self.causes.stiffer(finding.row, POSSIBLE)
            is_named = suspect is None or suspect.cause in named
            if finding.level >= Level.CHANGED and is_named and not is_known:
                return finding.row
        return None

    def _finding(self, suspect: Call) -> Suspect:
        causes, (cause, call, p, size), onset = self.causes, suspect, self._onset(suspect)
        trusted = self.timeline.order[self.timeline.trusted[self.timeline.order]]
        loss = least_loss = None
        if call == "likely" and causes.kinds[cause] in PLACES and len(trusted):
            latest = (float(q[trusted[-1], cause]) for q in (causes.q50, causes.q975))
            loss, least_loss = (round(1 - factor, 3) for factor in latest)
        return Suspect(
            kind=causes.kinds[cause],
            name=causes.unknowns[cause].name,
            call=call,
            p=round(p, 3),
            since=None if onset is None else iso_time(self.series.times[onset]),
            loss=loss,
            least_loss=least_loss,
            place=inspection.place_of(causes, cause),
            size=inspection.size_of(causes, cause, *size),
            advice=inspection.advice_on(causes, cause, size[0]),
        )

    def _nature(self, suspects: list[Call]) -> str:
        """Only if every suspect is of one nature, and they account for every lasting change."""
        named = {each.cause for each in suspects}
        shares = [sum(c.p for c in step.causes if c.unknown in named) for step in self.steps]
        if min([sum(each.p for each in suspects), *shares]) < LIKELY:
            return ""
        sizes = [(self.causes.kinds[each.cause], each.size[0]) for each in suspects]
        if self.causes.is_against_drawings and not self.steps:
            is_severe = any(k in (*PLACES, "modulus") and v < 1 - SEVERE for k, v in sizes)
            return "" if is_severe else Nature.NOT_AS_DRAWN
        if all(kind == "zone" and value > 1 for kind, value in sizes):
            return Nature.STIFFER
        mild = (k == "weight" or (k == "modulus" and v > 1 - MOST_SOFTENING) for k, v in sizes)
        return Nature.WEIGHT_OR_WEATHER if all(mild) else ""
