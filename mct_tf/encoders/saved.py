"""Writes and reads the zip files that hold a model together with what was made of some examples.

A saved classifier, inspector or tagger has the JSON member `KIND.json`, and either `model.keras` or a reference to a
published model. Reading one runs no code from the file.
"""

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.registry import SAVED_KINDS, published_reference, resolve_reference
from mct_tf.encoders.sources import KERAS_FILE, Files
from mct_tf.io.files.archives import reproducible_zip_info
from mct_tf.pretrained.checkpoint import Checkpoint
from mct_tf.utils.errors import InputError, check_format_version


class FileKind(NamedTuple):
    """One kind of saved file."""

    name: str  # One of `registry.SAVED_KINDS`.
    format_version: int  # The version that is written, and the newest that can be read.
    arrays_member: str = "arrays.npz"


class Saved(NamedTuple):
    """An opened file."""

    metadata: dict[str, Any]
    arrays: dict[str, np.ndarray]  # They are float32.
    encoder: Encoder
    archive: zipfile.ZipFile


def write_saved(
    file: Path | IO[bytes],
    kind: FileKind,
    encoder: Encoder,
    *,
    metadata: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    weights: bool,
    other_members: Mapping[str, bytes] | None = None,
) -> None:
    """Writes a file. Equal contents give equal bytes. Without `weights`, the model is only named."""
    metadata = {
        **metadata,
        "format_version": kind.format_version,
        "precision": encoder.precision,
        "model": None if weights else published_reference(encoder.source)._asdict(),
    }
    # The bytes of the file must not depend on how an array happens to lie in memory.
    contiguous: dict[str, Any] = {key: np.ascontiguousarray(array) for key, array in arrays.items()}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(reproducible_zip_info(f"{kind.name}.json"), json.dumps(metadata, sort_keys=True))
        for name, content in (other_members or {}).items():
            archive.writestr(reproducible_zip_info(name), content)
        with archive.open(reproducible_zip_info(kind.arrays_member), "w", force_zip64=True) as member:
            np.savez(member, **contiguous)
        if weights:
            archive.writestr(reproducible_zip_info(KERAS_FILE), encoder.packed())


@contextlib.contextmanager
def reading_saved(
    file: Path | IO[bytes], kind: FileKind, name: str, precision: str | None, cache: bool
) -> Iterator[Saved]:
    """Yields the contents of a file. A missing key or a wrong value inside the block means that the file is damaged.

    Args:
        file: What `write_saved` wrote.
        kind: The kind that it must be of.
        name: What to call the file in messages.
        precision: Overrides the saved one.
        cache: Whether the encoder keeps embeddings on disk.

    Raises:
        InputError: If the file cannot be read, is damaged, or is from a newer release.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            _refuse_other_kind(archive, kind, name)
            metadata = dict(json.loads(archive.read(f"{kind.name}.json")))
            check_format_version(name, metadata.get("format_version"), kind.format_version)
            with np.load(io.BytesIO(archive.read(kind.arrays_member)), allow_pickle=False) as stored:
                arrays = {key: stored[key].astype(np.float32) for key in stored}
            if metadata.get("model"):
                source = resolve_reference(Checkpoint(**metadata["model"]))
            else:
                source = Files({KERAS_FILE: archive.read(KERAS_FILE)})
            yield Saved(metadata, arrays, Encoder(source, precision or metadata.get("precision"), cache), archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile) as error:
        writer = f"{kind.name.capitalize()}.save"
        raise InputError(f"{name} is damaged, or was not written by {writer} ({error}).") from error


def _refuse_other_kind(archive: zipfile.ZipFile, kind: FileKind, name: str) -> None:
    for other, command in SAVED_KINDS.items():
        if other != kind.name and f"{other}.json" in archive.namelist():
            raise InputError(f"{name} is a saved {other}. Open it with {other.capitalize()}.load or `mct {command}`.")
