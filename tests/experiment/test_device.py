"""The choice of a device. CUDA's answers are staged, in the words of its own errors."""

import json

import pytest
import torch

from copula_vae.errors import InputError
from copula_vae.experiment import job
from copula_vae.experiment.device import Device, choose_device
from copula_vae.experiment.settings import compose

OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12040). Please update"
NO_KERNEL = "CUDA error: no kernel image is available for execution on the device\nCUDA kernel"
BUSY = "CUDA error: CUDA-capable device(s) is/are busy or unavailable"
FAULTS = {
    "CPU-only build. Install one with CUDA": {"built": False, "cards": 0},
    "no card or no driver.*nvidia-smi": {"cards": 0, "start": "No CUDA GPUs are available"},
    r"built for CUDA 13\.0 .*version 12040.*Update the driver": {"start": OLD_DRIVER},
    r"no kernels for the card, Tesla V100 \(compute capability 7\.0.*12\.6": {"use": NO_KERNEL},
    "V100, cannot be used .*busy": {"use": BUSY},
}


@pytest.fixture
def machine(monkeypatch):
    """Stages a machine, with the errors that CUDA raises at its `start` and at its first `use`."""
    for name in ("SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "SLURM_GPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)

    def answer(error):
        if error:
            raise RuntimeError(error)
        return torch.zeros(1)

    def stage(built=True, cards=1, start=None, use=None):
        monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: built)
        monkeypatch.setattr(torch.version, "cuda", "13.0" if built else None)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: cards)
        monkeypatch.setattr(torch.cuda, "init", lambda: answer(start))
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Tesla V100")
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 0))
        monkeypatch.setattr(torch, "ones", lambda *_, **__: answer(use))

    return stage


@pytest.fixture(scope="module")
def asking():
    return {name: compose([f"trainer.accelerator={name}"]) for name in ("auto", "cpu", "gpu")}


@pytest.mark.parametrize(("words", "fault"), FAULTS.items())
def test_a_gpu_that_cannot_be_used_is_explained(machine, asking, monkeypatch, words, fault):
    machine(**fault)
    fallback = choose_device(asking["auto"])
    assert (fallback.kind, "since" in str(fallback)) == ("cpu", fault.get("cards") != 0)
    with pytest.raises(InputError, match=f"needs a GPU, but .*{words}"):
        choose_device(asking["gpu"])
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    with pytest.raises(InputError, match=f"Slurm gave this job a GPU, but .*{words}.*=cpu"):
        choose_device(asking["auto"])
    assert choose_device(asking["cpu"]) == Device("cpu")


def test_slurm_s_numbers_and_counts_are_told_apart(machine, asking, monkeypatch):
    machine(built=False, cards=0)
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "0")
    assert choose_device(asking["auto"]) == Device("cpu")
    for name, value in (("SLURM_STEP_GPUS", "0"), ("SLURM_GPUS_ON_NODE", "2")):
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            with pytest.raises(InputError, match="Slurm gave"):
                choose_device(asking["auto"])


def test_a_card_that_works_is_named_and_counted(machine, asking, monkeypatch):
    two = compose(["trainer.devices=2"])
    machine()
    device = choose_device(asking["auto"])
    assert device.record == {"device": "cuda", "device_name": "Tesla V100"}
    assert str(device) == "cuda (Tesla V100)"
    with pytest.raises(InputError, match="PyTorch sees 1"):
        choose_device(two)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    with pytest.raises(InputError, match="one task"):
        choose_device(asking["auto"])


def test_a_run_says_its_device_and_a_copy_keeps_its_source_s(tiny, tmp_path, capsys):
    job.run_job(compose(tiny()), tmp_path / "run")
    assert "default: training on cpu" in capsys.readouterr().out.splitlines()[:2]
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (record["device"], record["device_name"]) == ("cpu", None)

    record |= {"device": "cuda", "device_name": "Tesla V100"}
    (tmp_path / "run" / "run.json").write_text(json.dumps(record))
    job.run_job(compose(tiny(f"reuse='{tmp_path}'")), tmp_path / "copy")
    assert json.loads((tmp_path / "copy" / "run.json").read_text()) == record
