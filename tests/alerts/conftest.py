"""A webhook and a mail server on 127.0.0.1, and folders of staged results."""

import email
import email.policy
import json
import socket
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from copula_vae.alerts.assessment.state import Alert, BridgeState, Point, Suspect, write_state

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
            if self.server.status == 200:
                self.server.received.append(json.loads(body) | {"path": self.path})
            self.send_response(self.server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    def __init__(self):
        super().__init__((HOST, 0), self.Handler, bind_and_activate=False)
        self.socket.bind((HOST, 0))
        self.received, self.status, self.is_up = [], 200, False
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

    received, started = [], []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == PASSWORD.encode(), handled=False)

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
        yield SimpleNamespace(url=url, received=received, start=start)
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
