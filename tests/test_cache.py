"""The cache on disk: it gives back what it was given, or nothing, and never fails."""

import pickle
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest

from copula_vae import cache
from copula_vae.cache import Cache

KEY, ENTRY = cache.key_of("one"), {"values": np.arange(1000.0)}
ENTRIES = {f"key {k}": np.random.default_rng(k).bytes(n) for k, n in enumerate((0, 40, 900, 9000))}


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


def use(path):
    """Does as a run would. Gives the entries that it found, and its warnings."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        kept = Cache(path)
        found = kept.get(ENTRIES)
        kept.put({key: value for key, value in ENTRIES.items() if key not in found})
        kept.keep(lambda key: key in ENTRIES)
    assert found.items() <= ENTRIES.items()
    return found, [str(warning.message) for warning in warned]


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def test_a_large_entry_comes_back_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "PART_BYTES", 100)
    assert [use(tmp_path / "c"), use(tmp_path / "c")] == [({}, []), (ENTRIES, [])]


@pytest.mark.parametrize(
    "damage",
    [lambda data, at: data[:at] + bytes(4) + data[at + 4 :], lambda data, at: data[:at]],
    ids=["zeroed", "cut short"],
)
def test_damage_anywhere_gives_no_wrong_entry_and_mends(tmp_path, damage):
    use(path := tmp_path / "c")
    data = path.read_bytes()
    places = np.random.default_rng(0).choice(np.flatnonzero(list(data)), 40)
    for at in (*range(0, 112, 4), *range(3950, 4096, 16), *range(4096, len(data), 4096), *places):
        path.write_bytes(damage(data, at))
        assert len(use(path)[1]) <= 1
        assert use(path)[1] == []
        assert use(path) == (ENTRIES, [])


def test_a_damaged_entry_costs_no_other(tmp_path):
    use(path := tmp_path / "c")
    path.write_bytes(path.read_bytes().replace(ENTRIES["key 1"], bytes(40)))
    found, (warning,) = use(path)
    assert ENTRIES.keys() - found.keys() == {"key 1"}
    assert "damaged" in warning
    assert use(path) == (ENTRIES, [])


ANSWERS_OF_0_1 = (
    "CREATE TABLE answers (key TEXT PRIMARY KEY, words TEXT, numbers BLOB, draws BLOB);"
)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("notes"),
        lambda path: path.write_bytes(pickle.dumps(ENTRY)),
        lambda path: execute(path, "CREATE TABLE answers (question, answer)"),
        lambda path: execute(path, f"{ANSWERS_OF_0_1} CREATE TABLE inspections (day)"),
    ],
)
def test_another_file_is_left_as_it_is(tmp_path, write):
    write(path := tmp_path / "c")
    before = path.read_bytes()
    found, (warning,) = use(path)
    assert (found, path.read_bytes()) == ({}, before)
    assert "left as it is" in warning


def test_the_answers_of_release_0_1_give_way(tmp_path):
    execute(path := tmp_path / "c", ANSWERS_OF_0_1)
    assert [use(path), use(path)] == [({}, []), (ENTRIES, [])]


def test_a_locked_file_is_done_without_and_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "WAIT", 0.01)
    use(path := tmp_path / "c")
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        found, (warning,) = use(path)
    assert found == {}
    assert "locked" in warning
    assert use(path) == (ENTRIES, [])


def test_a_full_disk_loses_only_the_new_entries(tmp_path, monkeypatch):
    def connect_with_no_room(*arguments, connect=sqlite3.connect, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 1")  # or as many as it has
        return database

    use(path := tmp_path / "c")
    monkeypatch.setattr(sqlite3, "connect", connect_with_no_room)
    with pytest.warns(UserWarning, match="full"):
        Cache(path).put({"new": bytes(100_000)})
    assert Cache(path).get([*ENTRIES, "new"]) == ENTRIES


def test_an_entry_with_objects_is_not_unpickled(cache_folder):
    cache.store(KEY, {"values": np.array([{}])})
    assert cache.load(KEY) is None


def test_a_folder_that_cannot_be_written_only_costs_time(cache_folder):
    cache_folder.write_text("a file in its place")
    with pytest.warns(UserWarning, match="cannot be used") as warned:
        assert cache.cached(KEY, lambda: ENTRY) is ENTRY
    assert len(warned) == 1


def test_the_least_used_entries_go_and_other_files_stay(cache_folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 30_000)
    keys = [cache.key_of(k) for k in range(4)]
    for key in keys[:3]:
        cache.store(key, ENTRY)
    (notes := cache_folder / "notes.cache").write_bytes(bytes(50_000))
    assert cache.load(keys[0])
    cache.store(keys[3], ENTRY)
    assert [cache.load(key) is not None for key in keys] == [True, False, True, True]
    assert notes.exists()
