"""What a command sets for its own process. Importing the package sets none of it."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Any of these says how the user wants idle threads to wait.
WAIT_SETTINGS = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME")
COUNT_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")


def let_idle_threads_sleep() -> None:
    """Call this before PyTorch and NumPy load.

    By default their idle threads spin. When another program needs a core, a spinning thread
    takes the turn of one that has work, and all wait for it: training took three times as long.
    """
    if "torch" in sys.modules or any(name in os.environ for name in WAIT_SETTINGS):
        return
    os.environ["OMP_WAIT_POLICY"] = "passive"
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # 2⁴ cycles, its least


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Limit PyTorch's threads for a while, unless the user has chosen their number."""
    import torch

    before = torch.get_num_threads()
    if count >= before or any(os.environ.get(name) for name in COUNT_SETTINGS):
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Keep the garbage collector off the objects that a command's first imports make.

    They last as long as the process, and it would search them again and again: on the way in,
    during training and on the way out. That made a cold diagnosis over a third slower.
    """
    collecting, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if collecting:
            gc.enable()
