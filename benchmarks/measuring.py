"""What the benchmarks share."""

import concurrent.futures
import contextlib
import multiprocessing
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that each peak of memory is its own."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def seconds_of(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def median_seconds(call: Callable[[], Any], rounds: int) -> float:
    """After one call that warms up."""
    call()
    return statistics.median(seconds_of(call) for _ in range(rounds))


def peak_flops(dtype: str) -> float:
    """The best rate of a large matrix multiplication."""
    import tensorflow as tf

    multiply, rates = tf.function(tf.matmul), []
    for side in (2048, 4096):
        matrix = tf.cast(tf.random.normal((side, side)), dtype)
        rates += [2 * side**3 / seconds_of(lambda: multiply(matrix, matrix).numpy()) for _ in range(4)]  # noqa: B023
    return max(rates)


def own_megabytes() -> float:
    """Resident memory without mapped files, which the system takes back when it needs the room."""
    memory = psutil.Process().memory_info()
    return (memory.rss - getattr(memory, "shared", 0)) / 1e6


@contextlib.contextmanager
def watching_memory() -> Iterator[list[float]]:
    """Yields a list that gets `own_megabytes` twenty times a second."""
    samples, done = [own_megabytes()], threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            samples.append(own_megabytes())

    threading.Thread(target=watch).start()
    try:
        yield samples
    finally:
        done.set()


def random_images(classes: int, count: int, size: int) -> Any:
    """An `ImageSet`. The pixels do not affect any cost."""
    from mct_tf.pipelines import ImageSet

    pixels = np.random.default_rng(0).integers(0, 256, (classes * count, size, size, 3), np.uint8)
    return ImageSet(pixels, np.repeat(np.arange(classes), count), [str(label) for label in range(classes)])
