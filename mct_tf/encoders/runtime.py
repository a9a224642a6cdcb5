"""Starts TensorFlow on first need, and chooses the precision and the batch size that suit the device.

Importing TensorFlow takes longer than classifying cached images does, so this module avoids it wherever it can.
"""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from mct_tf.io.cache.results import Results
from mct_tf.utils.forks import before_running_tensorflow
from mct_tf.utils.precision import cpu_precision
from mct_tf.utils.tensorflow_import import import_tensorflow

# The GPU drivers of NVIDIA, AMD and WSL2 create these files.
GPU_DEVICE_FILES = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")

# A CPU batch holds about this many pixels: 128 images of 32 px, or 18 of 84 px. That is enough to spread the cost of a
# call, and keeps the activations small.
CPU_BATCH_PIXELS = 2**17
# Large images still come this many at a time, so that the matrix products are large enough to be efficient.
MIN_BATCH_SIZE = 8
# A GPU needs more work at once to be busy, but has less memory. This factor gives it 64 images of 224 px. It is a
# judgement that has not been measured on a GPU. `Embedder` halves a batch that does not fit.
GPU_BATCH_FACTOR = 8
# On a CPU, one batch's matrix products fill the cores that another batch's small operations leave idle.
CONCURRENT_CPU_BATCHES = 2


def start_tensorflow() -> None:
    """Imports TensorFlow in order to run it. Raises `RuntimeError` in a forked process in which it would hang."""
    before_running_tensorflow()
    import_tensorflow()


def batch_size(image_size: int, on_gpu: bool = False) -> int:
    """Returns how many images of this height and width a network should embed at once."""
    cpu_batch_size = max(MIN_BATCH_SIZE, CPU_BATCH_PIXELS // image_size**2)
    return GPU_BATCH_FACTOR * cpu_batch_size if on_gpu else cpu_batch_size


def automatic_precision(use_cache: bool) -> str:
    """Returns the precision that "auto" means on this machine, if possible without importing TensorFlow.

    The precision is part of an embedding's cache key, so even a wholly cached run needs it. But only TensorFlow knows
    whether it can use a GPU. On a machine that seems to have one, TensorFlow is asked once, and its answer is cached
    until a driver, a package or a relevant environment variable changes.
    """
    if sys.modules.get("tensorflow"):
        return _ask_tensorflow_for_precision()
    packages = Path(sysconfig.get_path("platlib"))
    gpu_files = _gpu_files(packages)
    if not gpu_files:
        return cpu_precision()

    machine_state = [
        gpu_files,
        os.environ.get("CUDA_VISIBLE_DEVICES"),
        os.environ.get("LD_LIBRARY_PATH"),
        cpu_precision(),
        packages,
        packages.stat().st_mtime if packages.exists() else None,  # Installing or removing a package changes it.
    ]
    key = ascii(machine_state).encode()
    cache = Results(use_cache)
    cached_precision = cache.get([key]).get(key)
    if cached_precision:
        return cached_precision.decode()
    precision = _ask_tensorflow_for_precision()
    cache.put({key: precision.encode()})
    return precision


def _gpu_files(packages: Path) -> list[str]:
    """Returns the files on this machine that suggest a GPU: drivers, TensorFlow's plugins and NVIDIA's tool."""
    candidates = [*GPU_DEVICE_FILES, str(packages / "tensorflow-plugins"), shutil.which("nvidia-smi")]
    return [path for path in candidates if path and os.path.exists(path)]  # noqa: PTH110  Path.exists may raise.


def _ask_tensorflow_for_precision() -> str:
    # Listing the devices runs no operation, so this is safe in a forked process too.
    import_tensorflow()
    from mct_tf.layers.devices import resolve_precision

    return resolve_precision("auto")
