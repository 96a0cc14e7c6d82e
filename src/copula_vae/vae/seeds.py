"""Random streams named by purpose, so that none depends on what was drawn before it.

A resumed run thus needs no saved random state, and the test set is the same in every run.
"""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_BORROWED = threading.RLock()


def stream_seed(seed: int, *purpose: str | int) -> int:
    digest = hashlib.sha256(repr((seed, *purpose)).encode()).digest()
    return int.from_bytes(digest[:7], "big")


def start_stream(seed: int, *purpose: str | int) -> None:
    """Seed PyTorch's global generators, which the prior, the noise and the posterior draw from."""
    torch.manual_seed(stream_seed(seed, *purpose))


@contextmanager
def stream(seed: int, *purpose: str | int) -> Iterator[None]:
    """As `start_stream`, for one thread at a time. The generators are then put back."""
    cards = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    with _BORROWED, torch.random.fork_rng(cards, device_type="cuda"):
        start_stream(seed, *purpose)
        yield
