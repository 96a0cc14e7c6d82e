import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from wandb.proto.wandb_internal_pb2 import Record

from copula_vae.experiment.tracking.sync import latest_attempts

# --doctest-modules would import these, and so register the pretend device in every process.
collect_ignore = ["pretend_device.py", "pretend_runs.py"]
TINY = {
    "data.train": 200,
    "data.validation": 50,
    "data.test": 20,
    "data.batch_size": 50,
    "encoder.hidden": "[16]",
    "trainer.max_steps": 10,
    "trainer.check_val_every_n_epoch": 1,
    "trainer.accelerator": "cpu",
    "evaluation.refine": "false",
    "figures.enabled": "false",
    "wandb.mode": "disabled",
}


@pytest.fixture(scope="session")
def tiny():
    """Overrides for a run of a fraction of a second, with the given ones in their place."""

    def overrides(*changes):
        chosen = TINY | dict(change.split("=", 1) for change in changes)
        return [f"{key}={value}" for key, value in chosen.items()]

    return overrides


@pytest.fixture(scope="session")
def train():
    """Start the real command in a folder."""

    def start(folder, *arguments, **environment):
        return subprocess.Popen(
            [sys.executable, "-m", "copula_vae.train", *arguments],
            cwd=folder,
            env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"} | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return start


@pytest.fixture(scope="session", autouse=True)
def _wandb_home(tmp_path_factory):
    """Keep W&B's caches out of the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, str(tmp_path_factory.getbasetemp() / "wandb-home"))
        yield


@pytest.fixture(scope="session")
def results():
    """A run's status, and its metrics without the timing."""

    def read(folder):
        status = json.loads((folder / "run.json").read_text())["status"]
        if status != "finished":
            return status, None
        metrics = json.loads((folder / "metrics.json").read_text())
        assert metrics.pop("train_seconds") > 0
        return status, metrics

    return read


@pytest.fixture(scope="session")
def wandb_records():
    """The records of a job's latest offline run, by type."""

    def read(folder):
        (path,) = latest_attempts(Path(folder))
        records = {}
        for payload in leveldb_log(path.read_bytes()):
            record = Record.FromString(payload)
            kind = record.WhichOneof("record_type")
            records.setdefault(kind, []).append(getattr(record, kind))
        return records

    return read


def leveldb_log(data, block=32768, header=7):
    """W&B's file is a LevelDB log after a 7-byte mark: chunks of checksum, length and kind."""
    at, payload = header, b""
    while at + header <= len(data):
        if block - at % block < header:
            at += block - at % block
            continue
        length, kind = int.from_bytes(data[at + 4 : at + 6], "little"), data[at + 6]
        payload += data[at + header : at + header + length]
        at += header + length
        if kind in (1, 4):  # a whole record, or its last part
            yield payload
            payload = b""
