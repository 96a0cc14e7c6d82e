"""The device that a job trains on, and why a GPU cannot be used."""

import os
import warnings
from typing import NamedTuple

import torch

from copula_vae.errors import InputError
from copula_vae.experiment.settings import Settings

INSTALL = "(pytorch.org/get-started has the command)"


class Device(NamedTuple):
    kind: str  # cpu or cuda
    name: str | None = None  # the card's
    fault: str | None = None  # why the CPU stands in for a card

    @property
    def record(self) -> dict[str, str | None]:
        """Its keys in run.json and W&B."""
        return {"device": self.kind, "device_name": self.name}

    def __str__(self) -> str:
        named = f"{self.kind} ({self.name})" if self.name else self.kind
        return f"{named}, since {self.fault}" if self.fault else named


def choose_device(settings: Settings) -> Device:
    """CUDA or the CPU. Lightning's own choice includes Apple's MPS, which has no float64."""
    asked, devices = settings["trainer.accelerator"], settings["trainer.devices"]
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        raise InputError(
            "srun started several tasks, which would all train the same run. Ask for one task "
            "on one node, and set trainer.devices to its number of GPUs."
        )
    if asked == "cpu":
        return Device("cpu")
    if fault := cuda_fault():
        if asked == "auto" and not _slurm_gave_a_gpu():
            # The count includes a card whose driver is too old to use.
            return Device("cpu", fault=fault if torch.cuda.device_count() else None)
        wish = f"trainer.accelerator={asked} needs a GPU"
        if asked == "auto":
            wish = "Slurm gave this job a GPU"
        raise InputError(f"{wish}, but {fault} To train on the CPU, set trainer.accelerator=cpu.")
    if devices > (gpus := torch.cuda.device_count()):
        raise InputError(
            f"trainer.accelerator={asked} trainer.devices={devices} needs {devices} CUDA "
            f"device(s), and PyTorch sees {gpus}. Ask for fewer, or set trainer.accelerator=cpu."
        )
    return Device("cuda", torch.cuda.get_device_name(_own_card()))


def cuda_fault() -> str | None:
    """Why PyTorch cannot compute on a GPU here, with the remedy. None if it can."""
    build = f"PyTorch {torch.__version__}"
    if not torch.backends.cuda.is_built():
        return f"{build} is a CPU-only build. Install one with CUDA {INSTALL}."
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyTorch's own, on the same faults
        try:
            torch.cuda.init()
        except Exception as error:  # its errors have no common class
            return _driver_fault(build, _first_sentence(error))
        try:
            # A card that the build has no kernels for counts as available until it is used.
            torch.ones(1, device=f"cuda:{_own_card()}").item()
        except RuntimeError as error:
            return _card_fault(build, _first_sentence(error))
    return None


def _driver_fault(build: str, error: str) -> str:
    if not torch.cuda.device_count():
        return (
            f"PyTorch finds no card or no driver ({error}). Check `nvidia-smi` and "
            "CUDA_VISIBLE_DEVICES on this machine."
        )
    return (
        f"the driver cannot run {build}, which is built for CUDA {torch.version.cuda} ({error}). "
        f"Update the driver, or install a build for the CUDA that `nvidia-smi` shows {INSTALL}."
    )


def _card_fault(build: str, error: str) -> str:
    card = torch.cuda.get_device_name(_own_card())
    if "no kernel image" not in error:
        return f"the card, {card}, cannot be used ({error}). See what holds it with `nvidia-smi`."
    major, minor = torch.cuda.get_device_capability(_own_card())
    return (
        f"{build} has no kernels for the card, {card} (compute capability {major}.{minor}). Ask "
        f"for another card, or install a build for this one: CUDA 12.6 for a V100 {INSTALL}."
    )


def _slurm_gave_a_gpu() -> bool:
    # The first two list the cards' numbers, from 0. The last is a count.
    listed = os.environ.get("SLURM_JOB_GPUS") or os.environ.get("SLURM_STEP_GPUS")
    return bool(listed) or os.environ.get("SLURM_GPUS_ON_NODE", "") not in ("", "0")


def _own_card() -> int:
    """Under DDP, each rank has the card of its number."""
    return int(os.environ.get("LOCAL_RANK", 0))


def _first_sentence(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
