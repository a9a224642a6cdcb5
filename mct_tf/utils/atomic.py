"""Replaces files in one step, so that a kill or a full disk leaves the earlier file whole."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from mct_tf.utils.errors import InputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a file to write, which then takes the place of `path` in one step or not at all."""
    path = path.expanduser()
    partial = path.with_name(f".partial-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {cause}. Any earlier file is intact.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def check_writable(path: Path) -> None:
    """Fails before long work whose result would have nowhere to go."""
    path = path.expanduser().absolute()
    folder = next(parent for parent in path.parents if parent.exists()) if path.parents else path
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")
