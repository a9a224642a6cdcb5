"""Keeps small results that were computed from files, such as embeddings, in one SQLite database.

It is only a cache. Whatever goes wrong with it, the caller just gets fewer results back.
"""

import contextlib
import hashlib
import math
import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from mct_tf.utils import archives, progress
from mct_tf.utils.cache import FORMAT_VERSION, cache_folder
from mct_tf.utils.errors import InputError

DEFAULT_LIMIT_GB = 1.0
SECONDS_TO_WAIT = 5
# After a failure, so that a locked cache does not cost that wait at every turn.
SECONDS_TO_REST = 30
# Errors that say nothing against the database's content.
UNAVAILABLE = ("BUSY", "LOCKED", "READONLY", "CANTOPEN", "FULL", "IOERR", "PERM", "PROTOCOL")
SCHEMA = """
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS results (key BLOB PRIMARY KEY, used REAL, checksum INTEGER, value BLOB);
CREATE INDEX IF NOT EXISTS by_use ON results (used);
"""


def database_file() -> Path:
    return cache_folder() / "embeddings.sqlite"


def limit_bytes() -> float:
    text = os.environ.get("MCT_CACHE_GB") or str(DEFAULT_LIMIT_GB)
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return 1e9 * float(text)
    raise InputError(f"MCT_CACHE_GB must be a number of gigabytes, such as 0.5. Received: {text!r}")


def delete_database() -> None:
    for suffix in ("", "-journal"):
        Path(f"{database_file()}{suffix}").unlink(missing_ok=True)


class FileResults:
    """One kind of result. `kind` holds all that a result depends on, apart from its file."""

    def __init__(self, kind: str, enabled: bool = True) -> None:
        self._kind = kind
        self._limit = limit_bytes() if enabled else 0
        self._resting_until = {"read": 0.0, "write": 0.0}

    def key(self, file: object) -> bytes | None:
        """Take it before reading the file. None for what is no file, or could still change unnoticed."""
        if not (self._limit and isinstance(file, str | os.PathLike) and os.path.isfile(archives.on_disk(Path(file)))):  # noqa: PTH113
            return None
        try:
            identity = archives.identity(Path(file))
        except OSError:
            return None
        # A second change within one tick of the file system's clock would leave the times as they are.
        times = identity[-2:]
        tick = 2e7 if any(each % 10**7 for each in times) else 2e9
        if any(0 <= time.time_ns() - each < tick for each in times):
            return None
        return hashlib.sha256(ascii((FORMAT_VERSION, self._kind, *identity)).encode()).digest()

    def get(self, keys: Iterable[bytes | None]) -> dict[bytes | None, bytes]:
        """The values that are there and undamaged."""
        found: dict[bytes | None, bytes] = {}
        wanted = [key for key in keys if key]

        def select(database: sqlite3.Connection) -> None:
            for key in wanted:
                row = database.execute("SELECT checksum, value FROM results WHERE key = ?", [key]).fetchone()
                if row and isinstance(row[1], bytes) and row[0] == zlib.crc32(key + row[1]):
                    found[key] = row[1]

        def note_use(database: sqlite3.Connection) -> None:
            database.executemany("UPDATE results SET used = ? WHERE key = ?", [(time.time(), key) for key in found])

        if wanted:
            self._attempt("read", select)
        if found:
            self._attempt("write", note_use)
        return found

    def put(self, values: Mapping[bytes | None, bytes]) -> None:
        """Stores all or nothing, then drops the results that were used longest ago until the rest fit."""
        rows = [(key, time.time(), zlib.crc32(key + value), value) for key, value in values.items() if key]

        def insert(database: sqlite3.Connection) -> None:
            database.executemany("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)", rows)
            oldest = "DELETE FROM results WHERE rowid IN (SELECT rowid FROM results ORDER BY used LIMIT 8)"
            while _used_bytes(database) > self._limit and database.execute(oldest).rowcount:
                pass

        if rows:
            self._attempt("write", insert)

    def confirmed(self, key: bytes | None, file: object) -> bytes | None:
        """The key if it is still the file's, now that the file has been read. A link may have been turned meanwhile."""
        return key if key and key == self.key(file) else None

    def _attempt(self, access: str, work: Callable[[sqlite3.Connection], None]) -> None:
        if time.monotonic() < self._resting_until[access]:
            return
        try:
            with self._connected() as database:
                work(database)
        except (OSError, sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            if not (isinstance(error, OSError) or code.startswith(UNAVAILABLE)):
                with contextlib.suppress(OSError):
                    return delete_database()
            if not any(self._resting_until.values()):
                progress.say(f"Cannot {access} the cache, {database_file()}: {error}. Going on without that.")
            self._resting_until[access] = time.monotonic() + SECONDS_TO_REST

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        """One transaction. A connection of its own suits any thread, and notices that the cache was cleared."""
        path = database_file()
        path.parent.mkdir(parents=True, exist_ok=True)
        is_new = not path.exists()
        if is_new:
            path.touch(0o600)  # It holds thumbnails of the user's photos.
        with contextlib.closing(sqlite3.connect(path, timeout=SECONDS_TO_WAIT)) as database, database:
            database.executescript("PRAGMA auto_vacuum = FULL;" * is_new + SCHEMA)
            yield database


def _used_bytes(database: sqlite3.Connection) -> int:
    names = ("page_count", "freelist_count", "page_size")
    pages, free, size = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in names)
    return (pages - free) * size
