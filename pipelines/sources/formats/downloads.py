"""Names what a failed download leaves in place of a data file."""

from pathlib import Path

from mct_tf.utils.errors import InputError

IMPOSTORS = {
    "a saved web page": (b"<!doctype", b"<html", b"<head", b"<?xml", b"<!--"),
    "a Git LFS pointer": (b"version https://git-lfs",),
}


def check_is_data(path: Path) -> None:
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path} is empty, as after a failed download. Download it again.")
    for kind, openings in IMPOSTORS.items():
        if start.removeprefix(b"\xef\xbb\xbf").lstrip().lower().startswith(openings):
            raise InputError(f"{path} is {kind}, not the data. Download the file itself, in a browser if need be.")


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged ({cause}). Download it again.")
