import os
import signal
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mct_tf import InputError
from mct_tf.utils import file_results
from mct_tf.utils.file_results import FileResults, database_file, delete_database
from tests.helpers import python, settle

VALUES = {b"key %d" % number: bytes([number]) * 1500 for number in range(40)}


@pytest.fixture(autouse=True)
def empty_cache():
    delete_database()


def test_a_key_follows_the_kind_and_any_change_to_the_file(tmp_path):
    file = tmp_path / "a"
    file.write_text("one")
    before = file.stat()
    settle()
    key = FileResults("x").key(file)
    assert None is not key == FileResults("x").key(str(file)) != FileResults("y").key(file)

    file.write_text("two")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    settle()
    assert FileResults("x").key(file) not in (None, key)
    assert {FileResults("x").key(each) for each in (b"bytes", tmp_path, tmp_path / "missing")} == {None}
    assert FileResults("x", enabled=False).key(file) is None


def test_a_link_that_was_turned_while_it_was_read_loses_its_key(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(name)
    link, cache = tmp_path / "latest", FileResults("x")
    link.symlink_to("a")
    settle()
    key = cache.key(link)
    assert cache.confirmed(key, link) == key is not None
    link.unlink()
    link.symlink_to("b")
    assert cache.confirmed(key, link) is None


def test_a_file_that_was_written_this_instant_has_no_key(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("one")
    monkeypatch.setattr(time, "time_ns", lambda: (tmp_path / "a").stat().st_mtime_ns + 1000)
    assert FileResults("x").key(tmp_path / "a") is None


def test_the_limit_drops_what_was_used_longest_ago(monkeypatch):
    monkeypatch.setenv("MCT_CACHE_GB", "0.0001")
    cache = FileResults("x")
    for number in range(200):
        cache.put({b"%d" % number: bytes(1500)})
        cache.get([b"0"])
    assert set(cache.get([b"0", b"1", b"100", b"199"])) == {b"0", b"199"}
    assert 50_000 < database_file().stat().st_size <= 100_000
    monkeypatch.setenv("MCT_CACHE_GB", "lots")
    with pytest.raises(InputError, match="MCT_CACHE_GB"):
        FileResults("x")


@given(seed=st.integers(0, 2**32), reach=st.sampled_from([100, 4096, 10**6]), cut=st.booleans())
def test_damage_never_gives_a_wrong_value(seed, reach, cut):
    delete_database()
    FileResults("x").put(VALUES)
    content, generator = np.fromfile(database_file(), np.uint8), np.random.default_rng(seed)
    content[generator.integers(0, min(reach, len(content)), 20)] ^= 0x55
    content[: len(content) // (1 + cut)].tofile(database_file())
    cache = FileResults("x")
    assert cache.get(VALUES).items() <= VALUES.items()
    cache.put(VALUES)
    assert cache.get(VALUES).items() <= VALUES.items()


def test_a_ruined_cache_starts_afresh():
    database_file().write_bytes(b"no database" * 1000)
    cache = FileResults("x")
    assert cache.get(VALUES) == {}
    cache.put(VALUES)
    assert cache.get(VALUES) == VALUES


def test_a_cache_that_is_locked_is_left_whole_and_one_that_is_unwritable_is_named_once(tmp_path, monkeypatch, capsys):
    FileResults("x").put(VALUES)
    monkeypatch.setattr(file_results, "SECONDS_TO_WAIT", 0)
    other = sqlite3.connect(database_file())
    other.execute("BEGIN EXCLUSIVE")
    monkeypatch.setattr(file_results, "SECONDS_TO_REST", 0)
    waiting = FileResults("x")
    assert waiting.get(VALUES) == {}
    other.close()
    assert waiting.get(VALUES) == VALUES

    capsys.readouterr()
    (tmp_path / "file").touch()
    monkeypatch.setenv("MCT_CACHE_DIR", str(tmp_path / "file/cache"))
    cache = FileResults("x")
    cache.put(VALUES)
    assert cache.get(VALUES) == {}
    assert capsys.readouterr().err.count("Going on without") == 1


def test_two_processes_at_once_lose_nothing():
    script = """
import sys
from mct_tf.utils.file_results import FileResults
for number in range(100):
    FileResults("x").put({f"{sys.argv[1]}{number}".encode(): bytes(2000)})
"""
    processes = [subprocess.Popen([sys.executable, "-c", script, name]) for name in "ab"]
    assert [process.wait(60) for process in processes] == [0, 0]
    assert len(FileResults("x").get(f"{name}{number}".encode() for name in "ab" for number in range(100))) == 200


def test_a_kill_in_a_write_loses_only_that_write():
    FileResults("x").put(VALUES)
    script = """
import os, signal
from mct_tf.utils import file_results
file_results._used_bytes = lambda _: os.kill(os.getpid(), signal.SIGKILL)
file_results.FileResults("x").put({b"key %d" % number: bytes(100_000) for number in range(100)})
"""
    assert python("-c", script).returncode == -signal.SIGKILL
    assert FileResults("x").get([*VALUES, b"key 99"]) == VALUES
