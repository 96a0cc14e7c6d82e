"""Numba's disk cache, made quicker to load and safe to share. It builds on Numba's internals."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):
    """Keeps the code of `function` in files that are named by `version`."""

    def __init__(self, function: Callable[..., None], version: str) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}.{version}"
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)
        # Numba would first set up its whole compiler and import scipy.linalg. That takes twice
        # as long as importing Numba, and code that allocates nothing needs none of it.
        self._load_directly = self._load_overload

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a damaged cache is an empty one
            return self._load_directly(signature, context)
        with suppress(Exception):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or a spent quota
            super().save_overload(signature, result)
