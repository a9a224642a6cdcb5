"""Writes pickles as Python 2 with an old NumPy did: protocol 2, with `str` for both text and array bytes."""

import pickle
import struct


class Python2Pickler(pickle._Pickler):
    dispatch = dict(pickle._Pickler.dispatch)  # noqa: RUF012

    def save_str8(self, value):
        content = value if isinstance(value, bytes) else value.encode("latin1")
        short = len(content) < 256
        self.write(
            pickle.SHORT_BINSTRING + bytes([len(content)])
            if short
            else pickle.BINSTRING + struct.pack("<i", len(content))
        )
        self.write(content)
        self.memoize(value)

    dispatch[bytes] = dispatch[str] = save_str8

    def save_global(self, value, name=None):
        module = value.__module__.replace("numpy._core", "numpy.core").replace("builtins", "__builtin__")
        self.write(pickle.GLOBAL + f"{module}\n{name or value.__name__}\n".encode())
        self.memoize(value)


def write(path, content):
    with path.open("wb") as file:
        Python2Pickler(file, 2).dump(content)
