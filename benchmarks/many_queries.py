"""How the default inference's time and memory grow with the queries, on generated embeddings of dinov2-small's length.

python benchmarks/many_queries.py
"""

import subprocess
import sys

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
import tensorflow as tf
from measuring import own_megabytes, seconds_of, watching_memory

from mct_tf.classify.inference import Inference
from mct_tf.layers import ConvNet, CosineMetric

CLASSES, SHOTS, LENGTH = 100, 5, 384
COUNTS = (10_000, 100_000)


def measure(count: int) -> tuple[float, float]:
    """Seconds, and the peak of megabytes beyond those held before."""
    model = mct_tf.MCT(ConvNet((LENGTH,), (False,)), CosineMetric(), image_size=1, num_base_classes=1, flip=False)
    inference, generator = Inference.of(model, None, "estimated"), np.random.default_rng(0)
    centres = generator.standard_normal((CLASSES, LENGTH), np.float32)

    def embeddings(number: int) -> tf.Tensor:
        noise = generator.standard_normal((number, LENGTH), np.float32)
        return tf.math.l2_normalize(centres[np.arange(number) % CLASSES] + noise, axis=-1)[None]

    labeled = inference.labeled(embeddings(CLASSES * SHOTS), np.arange(CLASSES * SHOTS) % CLASSES, CLASSES)
    inference.transductive(labeled, embeddings(10))
    queries, before = embeddings(count), own_megabytes()
    with watching_memory() as samples:
        seconds = seconds_of(lambda: inference.transductive(labeled, queries))
    return seconds, max(samples) - before


if len(sys.argv) > 1:
    print(*measure(int(sys.argv[1])))
else:
    runs = (subprocess.run([sys.executable, __file__, str(count)], check=True, capture_output=True) for count in COUNTS)
    few, many = (map(float, run.stdout.split()) for run in runs)
    for name, unit, small, large in zip(("Time", "Memory"), ("s", "MB"), few, many, strict=True):
        print(f"{name}: {large / small:.1f} times ({large:.0f} against {small:.0f} {unit})")
