"""Checks and writes the files that options such as `--csv` and `--report` name."""

from collections.abc import Sequence
from pathlib import Path

from mct_tf.io.files.file_kinds import file_kind
from mct_tf.utils.atomic import check_writable, replacing
from mct_tf.utils.errors import InputError


def check_outputs(*outputs: Path | None, inputs: Sequence[Path] = ()) -> None:
    """Raises `InputError` if an output cannot be written, or would replace a photo, an input or another output."""
    input_files = {path.expanduser().resolve() for path in inputs}
    output_files = set()
    for output in outputs:
        if output is None:
            continue
        path = output.expanduser()
        check_writable(path)
        if path.exists() and file_kind(path):
            raise InputError(f"{path} is an image, which the results would replace. Give another file name.")
        if path.resolve() in input_files:
            raise InputError(f"{path} is an input, which the results would replace. Give another file name.")
        if path.resolve() in output_files:
            raise InputError(f"Two outputs are both {path}. Give each a file of its own.")
        output_files.add(path.resolve())


def check_output_folder(folder: Path | None) -> None:
    """Raises `InputError` if files could not be made in the folder."""
    if folder is not None:
        # Any name will do to find that out.
        check_writable(folder / ".partial")


def check_sorting(sort_into: Path | None, tidy: bool) -> None:
    """Raises `InputError` if `--sort-into` or `--tidy` cannot work."""
    check_output_folder(sort_into)
    if tidy and sort_into is None:
        raise InputError("--tidy is for the copies that --sort-into makes. Give --sort-into DIR too.")


def write_output(path: Path, content: bytes) -> None:
    """Replaces the file in one step, so that a failure leaves any earlier file whole."""
    with replacing(path) as partial:
        partial.write_bytes(content)
