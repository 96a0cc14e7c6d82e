"""A webhook and a mail server on 127.0.0.1, folders of staged results, and a nightly job."""

import email
import email.policy
import json
import socket
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.alerts.notification.record import Record
from copula_vae.alerts.state import Alert, BridgeState, Point, Suspect, write_state
from copula_vae.cli import main

HOST = "127.0.0.1"
PASSWORD, TOKEN = "hunter2", "tok3n"
NOW = datetime.now(UTC).replace(tzinfo=None, microsecond=0)


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", HOST)


class Webhook(HTTPServer):
    """Its port is held from the start, but refuses connections until `start`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            time.sleep(self.server.delay)
            if self.server.status == 200:
                keys = json.loads(body) if body[:1] == b"{" else dict(parse_qsl(body.decode()))
                self.server.received.append(keys | {"path": self.path})
            self.send_response(self.server.status)
            self.end_headers()
            self.wfile.write(self.server.reply)

        def log_message(self, *_):
            pass

    def __init__(self):
        super().__init__((HOST, 0), self.Handler, bind_and_activate=False)
        self.socket.bind((HOST, 0))
        self.received, self.status, self.is_up = [], 200, False
        self.delay, self.reply = 0, b""
        self.url = f"json://me:{PASSWORD}@{HOST}:{self.socket.getsockname()[1]}/{TOKEN}"

    def start(self):
        self.server_activate()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        self.is_up = True


@pytest.fixture
def dead_webhook():
    with Webhook() as server:
        yield server
        if server.is_up:
            server.shutdown()


@pytest.fixture
def webhook(dead_webhook):
    dead_webhook.start()
    return dead_webhook


@pytest.fixture
def dead_mailbox():
    """An SMTP server that asks for a password. Its port refuses connections until `start`."""
    controller = pytest.importorskip("aiosmtpd.controller")
    from aiosmtpd.smtp import AuthResult

    received, started, refused, passwords = [], [], [], [PASSWORD]

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            if any(part in envelope.content for part in refused):
                return "550 5.7.1 attachment type not allowed"
            received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password.decode() == passwords[-1], handled=False)

    def start():
        held.close()
        options = {"authenticator": check, "auth_require_tls": False, "server_hostname": HOST}
        started.append(controller.Controller(Handler(), HOST, port, **options))
        started[0].start()

    with socket.socket() as held:
        held.bind((HOST, 0))
        port = held.getsockname()[1]
        query = f"smtp={HOST}&from=monitor@example.com&to=owner@example.com"
        url = f"mailto://me:{PASSWORD}@{HOST}:{port}?{query}"
        yield SimpleNamespace(
            url=url, received=received, start=start, refused=refused, passwords=passwords
        )
    for server in started:
        server.stop()


@pytest.fixture
def mailbox(dead_mailbox):
    dead_mailbox.start()
    return dead_mailbox


def stage(folder, kind="sound", zones=(3,), call="likely", age=0, **fields):
    """Results of daily surveys, the last of them `age` days old."""
    times = [(NOW - timedelta(days=age + k)).isoformat() for k in (2, 1, 0)]
    sound = BridgeState(
        name="Mill Road",
        status=Alert.NONE,
        reason="",
        level="clear",
        gravity=1,
        headline="No damage found",
        findings=(),
        changed_on=None,
        changed_at=None,
        inspect_first=(),
        faulty_sensors=(),
        sensors=8,
        surveys=3,
        last_survey=times[-1],
        interval_s=86400.0,
        history=tuple(Point(time, 0.02) for time in times),
    )
    damaged = {
        "status": Alert.CHANGED,
        "reason": "the bridge has changed",
        "level": "likely",
        "gravity": 7,
        "headline": f"Damage is likely in zone {zones[0]}",
        "findings": tuple(Suspect("zone", f"zone {zone}", call, 0.9) for zone in zones),
        "changed_on": "2025-03-04T00:00:00",
        "inspect_first": (f"Zone {zones[0]}, 10–15 m",),
    }
    fault = {"status": Alert.ATTENTION, "reason": "a sensor seems faulty", "gravity": 4}
    untrusted = {"level": "untrusted", "gravity": 0, "headline": "No conclusion"}
    kinds = {
        "sound": {},
        "damaged": damaged,
        "changed": damaged | {"level": "changed", "gravity": 5},
        "misfit": untrusted | {"status": Alert.CHANGED, "reason": "no state explains it"},
        "faulty": fault | {"level": "faulty", "faulty_sensors": ("A1",)},
        "blind": fault | untrusted,
        "untrusted": untrusted,
        "possible": {"level": "possible", "gravity": 3, "headline": "Damage is possible"},
        "unsure": {"level": "unsure", "gravity": 2, "headline": "These data cannot tell"},
    }
    write_state(replace(sound, **kinds[kind] | fields), folder)
    (folder / "report.html").write_text("<h1>The report</h1>")
    return folder


@pytest.fixture(scope="session")
def results():
    return stage


class Job:
    """The nightly job on a simulated 24 m span, surveyed daily. `rows` is its table, to edit."""

    SENSORS = (4, 8, 12, 16, 20)

    def __init__(self, folder, bridge, webhook, seed, baseline=60, days=40, slope=0.0):
        """The series ends today after so many `days`. `slope` is the frequencies', per °C."""
        self.folder, self.bridge, self.webhook, self.slope = folder, bridge, webhook, slope
        self.rng, self.out, self.entries = np.random.default_rng(seed), folder / "out", []
        self.time = NOW.replace(hour=3, minute=0, second=0) - timedelta(days=baseline + days + 1)
        self.rows, self.count = [], 0
        folder.mkdir(exist_ok=True)
        (folder / "bridge.yaml").write_text(json.dumps(bridge.to_dict()))
        self.add(baseline)
        self.baseline, self.rows = self.rows, []

    def add(self, count, zone_2=1.0, scale=1.0, zone_4=1.0, **cells):
        frequencies, shapes = (part.numpy() for part in self.bridge.modes([1, zone_2, 1, zone_4]))
        shapes = shapes / np.abs(shapes).max(1, keepdims=True)
        for _ in range(count):
            self.time, self.count = self.time + timedelta(days=1), self.count + 1
            degrees = round(self.rng.normal(12, 4), 1)
            errors = self.slope * (degrees - 12) + self.rng.normal(0, 0.005, 3)
            row = {"label": f"s{self.count}", "time": self.time, "degrees": degrees}
            row["frequencies"] = scale * frequencies * (1 + errors)
            row["shapes"] = shapes + self.rng.normal(0, 0.02, shapes.shape)
            self.rows.append(row | cells)
        return self.rows[len(self.rows) - count :]

    def log(self, event, row, part="", until=None, note=""):
        until = f"{until['time']:%F}" if until else ""
        self.entries.append(f"{row['time']:%F},{until},{event},{part},{note}")

    def write(self, name, rows):
        lines = ["measurement,timestamp,temperature_c,mode,frequency_hz,A1,A2,A3,A4,A5"]
        for row in rows:
            first = row["label"], row["time"] or "", row["degrees"]
            for mode, values in enumerate(np.c_[row["frequencies"], row["shapes"]], 1):
                lines.append(",".join(map(str, (*first, mode, *values))).replace("nan", ""))
        (self.folder / name).write_text("\n".join(lines) + "\n")
        return self.folder / name

    def words(self, *more):
        words = ["diagnose", self.folder / "bridge.yaml", self.write("modes.csv", self.rows), *more]
        words += ["--baseline", self.write("healthy.csv", self.baseline)] if self.baseline else []
        if self.entries:
            text = "\n".join(["date,until,event,part,note", *self.entries])
            (self.folder / "logbook.csv").write_text(text)
            words += ["--logbook", self.folder / "logbook.csv"]
        words += ["--out", self.out, "--ess", 100, "--alert", "--notify", self.webhook.url]
        return list(map(str, words))

    def run(self, *more):
        try:
            return main(self.words(*more))
        except SystemExit as stop:
            return stop.code

    @property
    def state(self):
        return json.loads((self.out / "summary.json").read_text())

    @property
    def report(self):
        return " ".join((self.out / "report.html").read_text("utf-8").split())

    @property
    def light(self):
        return cv.overview(self.out, self.folder / "index.html", stale_after=1000)[0]

    @property
    def sent(self):
        """How each message's subject begins."""
        return [message["title"].partition(":")[0] for message in self.webhook.received]


@pytest.fixture
def job(tmp_path, girder, webhook, monkeypatch):
    monkeypatch.setattr(Record, "keys", lambda self, urls: ["quick"])
    sensors = [{"name": f"A{k}", "x": x} for k, x in enumerate(Job.SENSORS, 1)]
    bridge = girder(name="Mill Road", zones=4, modes=3, sensors=sensors)
    return lambda seed=0, **options: Job(tmp_path / f"job {seed}", bridge, webhook, seed, **options)
