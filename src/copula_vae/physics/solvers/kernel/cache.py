"""Compiles a kernel on first use, and keeps the machine code on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_name
from numba import njit

from copula_vae.physics.solvers.kernel.lanes import OPTIONS


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """`njit(cache=True)`, for a function that allocates nothing. Cache faults only cost time."""
    kernel: Any = njit(nogil=True, **OPTIONS, **options)(function)
    try:
        from copula_vae.physics.solvers.kernel.numba_cache import KernelCache

        kernel._cache = KernelCache(function, _digest(function)[:16])
    except Exception:  # this Numba's internals differ, so its own cache must do
        with suppress(RuntimeError):  # neither the package's folder nor the user's can be written
            kernel.enable_caching()
    return kernel


def _digest(function: Callable[..., Any]) -> str:
    """A hash of the processor, the solvers' sources and those in the function's own folder.

    Numba watches a function's own file alone, and would miss a change to what it inlines. A file
    for each processor keeps a cluster's unlike nodes from racing to write one.
    """
    kernels, own = Path(__file__).parent, Path(function.__code__.co_filename).parent
    sources = {kernels.parent / "solver.py", *kernels.glob("*.py"), *own.glob("*.py")}
    texts = sorted(source.read_bytes() for source in sources)
    return hashlib.sha256(b"".join(texts) + get_host_cpu_name().encode()).hexdigest()
