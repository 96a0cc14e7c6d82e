"""The cache on disk: it gives back what it was given, or nothing, and never fails."""

import os
import pickle

import numpy as np
import pytest

from copula_vae import cache

KEY, ENTRY = cache.key_of("one"), {"values": np.arange(1000.0)}


def test_an_entry_is_computed_once(cache_folder):
    assert cache.cached(KEY, lambda: ENTRY) is ENTRY
    assert (cache.cached(KEY, pytest.fail)["values"] == ENTRY["values"]).all()


def test_keys_tell_contents_apart():
    ones = np.ones(4)
    contents = [
        (ones,),
        (ones.reshape(2, 2),),
        (ones.tobytes(),),
        (ones[:2], ones[2:]),
        (1, 2),
        (12,),
    ]
    assert len({cache.key_of(*content) for content in contents}) == len(contents)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:4000] + bytes([data[4000] ^ 1]) + data[4001:],
        lambda data: pickle.dumps(ENTRY | {"key": KEY}),
    ],
)
def test_a_damaged_entry_is_made_again(cache_folder, damage):
    cache.store(KEY, ENTRY)
    (path,) = cache_folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.cached(KEY, lambda: ENTRY) is ENTRY
    assert cache.load(KEY)


def test_an_entry_with_objects_or_another_key_is_not_read(cache_folder):
    cache.store(KEY, {"values": np.array([{}])})
    assert cache.load(KEY) is None
    cache.store(KEY, ENTRY)
    other = cache.key_of("other")
    next(cache_folder.iterdir()).rename(cache_folder / f"{other}.cache")
    assert cache.load(other) is None


def test_a_folder_that_cannot_be_written_only_costs_time(cache_folder):
    cache_folder.write_text("a file in its place")
    assert cache.cached(KEY, lambda: ENTRY) is ENTRY


def test_the_least_used_entries_go_and_other_files_stay(cache_folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 30_000)
    keys = [cache.key_of(k) for k in range(4)]
    for age, key in enumerate(keys[:3], 1):
        cache.store(key, ENTRY)
        os.utime(cache_folder / f"{key}.cache", (age, age))
    (notes := cache_folder / "notes.cache").write_bytes(bytes(50_000))
    assert cache.load(keys[0])
    cache.store(keys[3], ENTRY)
    assert [cache.load(key) is not None for key in keys] == [True, False, True, True]
    assert notes.exists()
