"""Reads the text files that users supply."""

import codecs
from pathlib import Path

from mct_tf.utils.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
ENCODING_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path) -> str:
    """Reads UTF-8, or the encoding that a byte-order mark declares, with any line ending."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    encoding = next((name for marks, name in ENCODING_MARKS if content.startswith(marks)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.removesuffix('-sig').upper()} text. Save it as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text and has no byte-order mark. Save it as UTF-8.")
    # Old DOS tools end a file with Ctrl-Z.
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
