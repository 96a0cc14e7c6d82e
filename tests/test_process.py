import os
import subprocess
import sys

import pytest
import torch

from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training
from copula_vae.process import COUNT_SETTINGS, WAIT_SETTINGS, at_most_threads

SHOW = "import os, gc; print(os.environ.get('OMP_WAIT_POLICY'), gc.isenabled())"
INIT = "from copula_vae.cli import main; main(['init'])"


def last_line(script, folder, **settings):
    environment = {k: v for k, v in os.environ.items() if k not in WAIT_SETTINGS} | settings
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()[-1]


@pytest.mark.parametrize(
    ("script", "settings", "policy"),
    [
        (INIT, {}, "passive"),
        (INIT, {"OMP_WAIT_POLICY": "active"}, "active"),
        (INIT, {"GOMP_SPINCOUNT": "1000"}, "None"),
        (
            "import sys, copula_vae.train as t; sys.argv[1:] = ['--cfg', 'job']; t.main()",
            {},
            "passive",
        ),
        ("import copula_vae, copula_vae.cli, copula_vae.train", {}, "None"),
    ],
)
def test_only_a_command_lets_idle_threads_sleep(tmp_path, script, settings, policy):
    assert last_line(f"{script}; {SHOW}", tmp_path, **settings) == f"{policy} True"


@pytest.fixture
def two_threads(monkeypatch):
    for name in COUNT_SETTINGS:
        monkeypatch.delenv(name, raising=False)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_threads_are_limited_for_a_while_and_never_against_the_user(two_threads, monkeypatch):
    def within(count):
        with at_most_threads(count):
            return torch.get_num_threads()

    assert [within(1), within(8)] == [1, 2]
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert within(1) == 2


def test_only_a_large_network_gets_several_threads():
    few = ["data.train=10", "data.validation=1"]
    assert Training(compose(few)).useful_threads == 1
    assert Training(compose([*few, "encoder.hidden=[1024,1024]"])).useful_threads > 4
