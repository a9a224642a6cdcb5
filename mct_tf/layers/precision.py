"""Chooses the Keras dtype policy that suits the hardware."""

import functools
from pathlib import Path

import cpuinfo
import keras
import tensorflow as tf

from mct_tf.utils.errors import InputError

POLICIES = {"float32": "float32", "float16": "mixed_float16", "bfloat16": "mixed_bfloat16"}


@functools.cache
def cpu_flags() -> frozenset[str]:
    # py-cpuinfo takes a second, so it is asked only where the kernel does not list the flags.
    listing = Path("/proc/cpuinfo")
    return frozenset(listing.read_text().split() if listing.exists() else cpuinfo.get_cpu_info().get("flags", ()))


def choose_policy(precision: str) -> str:
    """Returns the name of the Keras dtype policy for "auto", "float32", "float16" or "bfloat16"."""
    if precision in POLICIES:
        return POLICIES[precision]
    if precision != "auto":
        raise InputError(f"precision must be auto, {', '.join(POLICIES)}. Received: {precision!r}")
    global_policy = keras.config.dtype_policy().name
    if global_policy.startswith("mixed_"):
        return global_policy
    if tf.config.get_visible_devices("GPU"):
        return "mixed_float16"
    # Emulated bfloat16 is slower than float32.
    return "mixed_bfloat16" if cpu_flags() & {"avx512_bf16", "amx_bf16"} else "float32"
