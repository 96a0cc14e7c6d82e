"""A mock W&B server on loopback, for the real client. No test here may reach another host."""

import gzip
import json
import os
import re
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest
import wandb

KEY = "0" * 40
ENTITY = "lab"


@dataclass
class StoredRun:
    fields: dict = field(default_factory=dict)  # as given to upsertBucket
    lines: dict = field(default_factory=dict)  # of the history, by their offset
    received: list = field(default_factory=list)  # every row sent, repeats included
    summary: dict = field(default_factory=dict)
    exit_code: int | None = None

    @property
    def config(self):
        return {key: item["value"] for key, item in json.loads(self.fields["config"]).items()}

    @property
    def history(self):
        return [json.loads(line) for _, line in sorted(self.lines.items())]


class Server(ThreadingHTTPServer):
    """Keeps what it is sent. `refuse` maps an operation's name, or "*", to an HTTP status."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.key = KEY
        self.requests, self.refuse = [], {}
        self.runs, self.files, self.views, self.artifacts = {}, {}, {}, []

    def handle_error(self, *_):
        """A client that gives up leaves a broken pipe."""

    def stop_listening(self):
        self.shutdown()
        self.server_close()

    def file_stream(self, name, body):
        run = self.runs[name]
        files = body.get("files") or {}
        if history := files.get("wandb-history.jsonl"):
            run.lines |= dict(enumerate(history["content"], history["offset"]))
            run.received += map(json.loads, history["content"])
        if summary := files.get("wandb-summary.json"):
            run.summary = json.loads(summary["content"][-1])
        if body.get("complete"):
            run.exit_code = body["exitcode"]
        return {"exitcode": None, "limits": {}}

    def graphql(self, operation, given):
        upload = {"uploadUrl": f"{self.url}/upload/artifact", "uploadHeaders": []}
        match operation:
            case "UpsertBucket":
                return {"upsertBucket": {"bucket": self._upsert_run(given), "inserted": True}}
            case "RunResumeStatus":
                return {"model": {"id": "project", "bucket": self._resume(given["name"])}}
            case "CreateRunFiles":
                place = f"{self.url}/upload/{given['run']}"
                files = [{"name": name, "uploadUrl": f"{place}/{name}"} for name in given["files"]]
                return {"createRunFiles": {"runID": "run", "uploadHeaders": [], "files": files}}
            case "CreateArtifact":
                self.artifacts.append(given["input"])
                artifact = {"id": "artifact", "state": "PENDING", "artifactSequence": {}}
                return {"createArtifact": {"artifact": artifact}}
            case "CreateArtifactManifest" | "UpdateArtifactManifest":
                manifest = {"artifactManifest": {"id": "manifest", "file": {"id": "file"} | upload}}
                return {operation[0].lower() + operation[1:]: manifest}
            case "CreateArtifactFiles":
                nodes = [
                    upload | {"uploadUrl": f"{self.url}/upload/artifact/{file['name']}"}
                    for file in given["input"]["artifactFiles"]
                ]
                edges = [{"node": node | {"artifact": {"id": "artifact"}}} for node in nodes]
                return {"createArtifactFiles": {"files": {"edges": edges}}}
            case "UpsertView2":
                name = given["name"]
                if name in self.views and given.get("id") != name:
                    raise LookupError("a view of this name exists")
                self.views[name] = given
                return {"upsertView": {"view": {"id": name, "name": name}, "inserted": True}}
            case "View":
                view = self.views.get(given["viewName"])
                edges = [{"node": view | {"id": view["name"]}}] if view else []
                return {"project": {"allViews": {"edges": edges}}}
        viewer = {"id": "user", "entity": ENTITY, "username": "user", "teams": {"edges": []}}
        return {"viewer": viewer, "serverInfo": {"features": []}, "project": None}

    def _upsert_run(self, given):
        name = given.get("name") or given["id"]
        run = self.runs.setdefault(name, StoredRun())
        run.fields |= {key: value for key, value in given.items() if value is not None}
        entity = {"id": "entity", "name": run.fields.get("entity") or ENTITY}
        return {
            "id": name,
            "name": name,
            "displayName": run.fields.get("displayName"),
            "project": {"id": "project", "name": run.fields["project"], "entity": entity},
            "historyLineCount": len(run.lines),
        }

    def _resume(self, name):
        if not (run := self.runs.get(name)):
            return None
        return {
            "id": name,
            "name": name,
            "config": run.fields["config"],
            "summaryMetrics": json.dumps(run.summary),
            "historyLineCount": len(run.lines),
            "historyTail": json.dumps([json.dumps(row) for row in run.history[-1:]]),
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "logLineCount": 0,
            "wandbConfig": '{"t": 1}',
        }


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self._body())
        if self.path.endswith("/file_stream"):
            self._answer("file_stream", self.server.file_stream, self.path.split("/")[-2], body)
        else:
            operation = re.search(r"(?:query|mutation)\s+(\w+)", body["query"])[1]
            self._answer(operation, self._graphql, operation, body.get("variables") or {})

    def do_PUT(self):
        name = unquote(self.path).removeprefix("/upload/")
        self._answer("upload", self.server.files.__setitem__, name, self._body())

    def log_message(self, *_):
        """Keep the tests' output for the client's words."""

    def _graphql(self, operation, variables):
        try:
            return {"data": self.server.graphql(operation, variables)}
        except LookupError as error:
            return {"errors": [{"message": str(error)}]}

    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _answer(self, operation, serve, *arguments):
        self.server.requests.append(operation)
        status = self.server.refuse.get(operation) or self.server.refuse.get("*") or 200
        answer = serve(*arguments) if status == 200 else {"errors": [{"message": "not today"}]}
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The server, with a client that is pointed at it, has a key, and has an empty home."""
    wandb.teardown()
    server = Server()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for name in [name for name in os.environ if name.startswith(("WANDB_", "XDG_", "NETRC"))]:
        monkeypatch.delenv(name)
    (tmp_path / "home").mkdir()
    environment = {
        "HOME": tmp_path / "home",
        "USERPROFILE": tmp_path / "home",
        "WANDB_BASE_URL": server.url,
        "WANDB_API_KEY": KEY,
        "WANDB_ERROR_REPORTING": "false",
        # The client's survey of the machine would ask a cloud's metadata address.
        "WANDB_X_DISABLE_STATS": "true",
        "WANDB_X_DISABLE_META": "true",
        "WANDB_X_DISABLE_MACHINE_INFO": "true",
        "WANDB_X_STATS_COREWEAVE_METADATA_BASE_URL": server.url,
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.chdir(tmp_path)
    yield server
    wandb.teardown()
    server.stop_listening()
