import sys

import numpy as np
import pytest
from numba import njit
from numba.core import caching, config

from copula_vae.physics.solvers.kernel import cache


def halve(x):
    x[0] /= 2


@pytest.mark.parametrize("change", ["a class has moved", "a method is renamed"])
def test_kernels_are_still_cached_when_numba_s_internals_change(tmp_path, monkeypatch, change):
    njit(halve)(np.ones(1))  # Numba's own modules import the class on first use
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delitem(sys.modules, "copula_vae.physics.solvers.kernel.numba_cache", raising=False)
    if change == "a class has moved":
        monkeypatch.delattr(caching, "FunctionCache")
    else:
        monkeypatch.setattr(caching.Cache, "load_overload", caching.Cache._load_overload)
        monkeypatch.delattr(caching.Cache, "_load_overload")
    hits = []
    for _ in range(2):
        kernel, x = cache.compiled(halve), np.ones(1)
        kernel(x)
        assert x[0] == 0.5
        hits.append(bool(kernel.stats.cache_hits))
    assert hits == [False, True]
