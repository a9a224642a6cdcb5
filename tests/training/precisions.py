"""Trains in every precision on two replicas: two logical CPUs, or the workers of TF_CONFIG. Prints JSON.

python -m tests.training.precisions
"""

import hashlib
import json
import os

import keras
import numpy as np
import tensorflow as tf

from mct_tf.pipelines import episodes
from tests.helpers import image_set, tiny_model

STEPS = {"float32": 3, "bfloat16": 3, "float16": 60}


def trained(strategy, precision):
    with strategy.scope():
        model = tiny_model(drop_path=False, flip=False, precision=precision)
        optimizer = keras.optimizers.SGD(0.01)
        if precision == "float16":
            # The scale keeps rising until some replica overflows.
            optimizer = keras.optimizers.LossScaleOptimizer(optimizer, dynamic_growth_steps=1)
        model.compile(optimizer)
        dataset = episodes(image_set(), ways=3, queries=2)
    model.fit(dataset, steps_per_epoch=STEPS[precision], shuffle=False, verbose=0)
    variables = [*model.trainable_variables, *optimizer.variables]
    copies = zip(*(strategy.experimental_local_results(each.value) for each in variables), strict=True)
    contents = [np.concatenate([np.ravel(each) for each in copy]) for copy in copies]
    return {
        "is_finite": bool(np.isfinite(contents).all()),
        "digests": [hashlib.sha256(each.tobytes()).hexdigest() for each in contents],
        "skipped": STEPS[precision] - int(optimizer.iterations.numpy()),
    }


if __name__ == "__main__":
    tf.config.set_visible_devices([], "GPU")
    if "TF_CONFIG" in os.environ:
        chosen = tf.distribute.MultiWorkerMirroredStrategy()
    else:
        [cpu] = tf.config.list_physical_devices("CPU")
        tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
        chosen = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    print(json.dumps({precision: trained(chosen, precision) for precision in STEPS}))
