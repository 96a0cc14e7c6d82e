"""Compiles a kernel on first use, and keeps the machine code on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

from llvmlite.binding import get_host_cpu_name
from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

from copula_vae.solvers.kernel.lanes import OPTIONS


def compiled(function: Callable[..., None], **options: Any) -> Callable[..., None]:
    """`njit(cache=True)`, for a function that allocates nothing. Cache faults only cost time."""
    kernel: Any = njit(nogil=True, **OPTIONS, **options)(function)
    with suppress(RuntimeError):  # neither the package's folder nor the user's can be written
        kernel._cache = _KernelCache(function)
    return kernel


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        # Numba watches a function's own file alone, and would miss a change to what it inlines.
        # A file for each processor keeps a cluster's unlike nodes from racing to write one.
        name = f"{self._impl.filename_base}.{_digest()[:16]}"
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first set up its whole compiler and import scipy.linalg. That takes twice
        # as long as importing Numba, and code that allocates nothing needs none of it.
        with suppress(Exception):  # a damaged cache is an empty one
            return self._load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a full disk, or a spent quota
            super().save_overload(signature, result)


def _digest() -> str:
    solvers = files("copula_vae.solvers")
    sources = [solvers / "band.py", solvers / "dense.py", *(solvers / "kernel").iterdir()]
    texts = sorted(source.read_bytes() for source in sources if source.name.endswith(".py"))
    return hashlib.sha256(b"".join(texts) + get_host_cpu_name().encode()).hexdigest()
