"""Compiles a kernel on first use, and keeps the machine code on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

from llvmlite.binding import get_host_cpu_name
from numba import njit

from copula_vae.solvers.kernel.lanes import OPTIONS


def compiled(function: Callable[..., None], **options: Any) -> Callable[..., None]:
    """`njit(cache=True)`, for a function that allocates nothing. Cache faults only cost time."""
    kernel: Any = njit(nogil=True, **OPTIONS, **options)(function)
    try:
        from copula_vae.solvers.kernel.numba_cache import KernelCache

        kernel._cache = KernelCache(function, _digest()[:16])
    except Exception:  # this Numba's internals differ, so its own cache must do
        with suppress(RuntimeError):  # neither the package's folder nor the user's can be written
            kernel.enable_caching()
    return kernel


def _digest() -> str:
    """Names the sources and the processor.

    Numba watches a function's own file alone, and would miss a change to what it inlines. A file
    for each processor keeps a cluster's unlike nodes from racing to write one.
    """
    solvers = files("copula_vae.solvers")
    sources = [
        solvers / "band.py",
        solvers / "packed.py",
        solvers / "solver.py",
        *(solvers / "kernel").iterdir(),
        *(files("copula_vae") / "sampling" / "moves").iterdir(),
    ]
    texts = sorted(source.read_bytes() for source in sources if source.name.endswith(".py"))
    return hashlib.sha256(b"".join(texts) + get_host_cpu_name().encode()).hexdigest()
