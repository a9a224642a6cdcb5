"""Reads pickles of arrays and plain containers, and nothing that could run code."""

import collections
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mct_tf.pipelines.sources.formats.downloads import check_is_data, damaged
from mct_tf.utils.errors import InputError

_ARRAY = np.zeros(1, np.uint8)
# NumPy's own helpers, taken from what it writes so that no private module is named.
_RECONSTRUCT, _FROM_BUFFER, _SCALAR = (
    _ARRAY.__reduce_ex__(2)[0],
    _ARRAY.__reduce_ex__(5)[0],
    np.uint8(0).__reduce__()[0],
)


class _Refused(pickle.UnpicklingError):
    pass


class _Array(np.ndarray):
    """Swaps in the checked dtype."""

    def __setstate__(self, state: Any) -> None:
        *head, dtype, is_fortran, content = state
        super().__setstate__((*head, dtype.value, is_fortran, content))


class _Dtype:
    """Numbers and text alone. NumPy would let a file set flags by which raw bytes are read as object pointers."""

    def __init__(self, code: str, *_: object) -> None:
        self.value = np.dtype(code)
        if self.value.kind not in "biufSU":
            raise _Refused(f"an array of type {self.value}")

    def __setstate__(self, state: Any) -> None:
        self.value = self.value.newbyteorder(state[1])


def _latin1_bytes(text: str = "", encoding: str = "latin1") -> bytes:
    """How Python 3 spells bytes in the old protocols."""
    if encoding != "latin1":
        raise _Refused(f"the codec {encoding}")
    return text.encode("latin1")


_ALLOWED: dict[str, Callable[..., Any]] = {
    "numpy.dtype": _Dtype,
    # Only ever an argument of `_reconstruct`.
    "numpy.ndarray": lambda: None,
    "numpy.core.multiarray._reconstruct": lambda *_: _RECONSTRUCT(_Array, (0,), b"b"),  # type: ignore[operator]
    "numpy.core.multiarray.scalar": lambda dtype, content: _SCALAR(dtype.value, content).item(),  # type: ignore[operator]
    "numpy.core.numeric._frombuffer": lambda content, dtype, *rest: _FROM_BUFFER(content, dtype.value, *rest),  # type: ignore[operator]
    "_codecs.encode": _latin1_bytes,
    "builtins.bytes": _latin1_bytes,
    "collections.OrderedDict": collections.OrderedDict,
    "collections.defaultdict": lambda *_: {},
    **{f"builtins.{kind.__name__}": kind for kind in (list, dict, set, frozenset, tuple)},
}


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        key = f"{module}.{name}".replace("numpy._core.", "numpy.core.").replace("__builtin__.", "builtins.")
        if key not in _ALLOWED:
            raise _Refused(f"{module}.{name}")
        # A fresh wrapper, because a pickle can set attributes on whatever it is given.
        return lambda *arguments: _ALLOWED[key](*arguments)


def read_pickle(path: Path) -> Any:
    """The content, whole. Python 2's strings arrive as text, and so do the keys of a top-level dict."""
    check_is_data(path)
    try:
        with path.open("rb") as file:
            content = _PlainUnpickler(file, encoding="latin1").load()
    except _Refused as error:
        raise InputError(
            f"{path} holds {error}, but a data file may hold only arrays of numbers or text, and plain "
            "containers. It was not loaded."
        ) from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory, and a pickle can only be read whole.") from error
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise damaged(path, error) from error
    return {as_text(key): value for key, value in content.items()} if isinstance(content, dict) else content


def as_text(value: object) -> str:
    return value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)
