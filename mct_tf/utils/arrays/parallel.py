"""Runs NumPy code on the slices of a batch, one slice to a core.

NumPy's BLAS library uses all cores, but only for matrix products, which are about half of a head's work. It is faster
to give each core a slice of its own, and to keep BLAS on one thread meanwhile.
"""

import contextlib
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from mct_tf.utils.arrays.namespace import is_tensor
from mct_tf.utils.threads import map_in_threads

Slice = TypeVar("Slice")
Result = TypeVar("Result")

# The caller that has limited BLAS holds this lock.
_blas_lock = threading.Lock()


def map_on_cores(function: Callable[[Slice], Result], slices: Iterable[Slice]) -> Iterator[Result]:
    """Yields `function` of each slice, in order. Tensors and a lone slice are handled in the calling thread."""
    remaining = iter(slices)
    first_two = list(itertools.islice(remaining, 2))
    all_slices = itertools.chain(first_two, remaining)
    if len(first_two) < 2 or is_tensor(first_two):
        yield from map(function, all_slices)
        return
    with single_threaded_blas():
        yield from map_in_threads(function, all_slices)


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limits BLAS to one thread within the context, unless another caller is already doing so.

    The number of BLAS threads is usually a setting of the whole process. If overlapping callers each saved and restored
    it, the second would save the first one's limit and restore that for good. Nor can the last caller lift the first
    one's limit, because threadpoolctl may ignore any thread but the one that set it.
    """
    lock = _blas_lock
    if not lock.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pool_controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        lock.release()


@functools.cache
def _thread_pool_controller() -> Any:
    """Returns the controller of the loaded BLAS libraries. Finding them takes time, which a small batch never pays."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _replace_blas_lock() -> None:
    """Gives a forked child a new lock, because the thread that may have held the old one does not exist there."""
    global _blas_lock
    _blas_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_blas_lock)
