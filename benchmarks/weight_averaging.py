"""Trains a config once, and scores its last weights and their moving average on the validation classes.

python benchmarks/weight_averaging.py CONFIG [KEY=VALUE ...] [--data PATH]
"""

import argparse
import time

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import keras

from mct_tf.building import build_model
from mct_tf.pipelines import load_split
from mct_tf.pipelines.episode_dataset import shaped_episodes
from mct_tf.pipelines.episode_shape import EpisodeShape

EVERY = 10
# The average looks back over about this part of the run.
HORIZON = 0.1


class MovingAverage(keras.callbacks.Callback):
    """Unlike the optimizers' `use_ema`, it averages the batch norm statistics too."""

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.rate = min(1.0, EVERY / (HORIZON * steps))

    def on_train_begin(self, logs: object = None) -> None:
        self.weights = self.model.get_weights()

    def on_train_batch_end(self, batch: int, logs: object = None) -> None:
        if (batch + 1) % EVERY == 0:
            pairs = zip(self.weights, self.model.get_weights(), strict=True)
            self.weights = [mean + self.rate * (now - mean) for mean, now in pairs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--data")
    arguments = parser.parse_args()
    config = mct_tf.load_config(arguments.config, arguments.overrides)
    if config.pretrain.batches or config.train.start_from:
        parser.error("This trains from fresh weights, with episodes alone.")
    train, val = (load_split(config, split, arguments.data) for split in ("train", "val"))
    keras.utils.set_random_seed(config.seed)
    model, average = build_model(config, len(train.class_names)), MovingAverage(config.train.episodes)
    shape, strategy = EpisodeShape.of(config, "train"), model.distribute_strategy
    began = time.perf_counter()
    dataset = shaped_episodes(
        train, shape, count=None, start=0, seed=config.seed, augment=config.augment, strategy=strategy
    )
    model.fit(dataset, steps_per_epoch=config.train.episodes, callbacks=[average], shuffle=False, verbose=0)
    print(f"Trained in {(time.perf_counter() - began) / 60:.1f} minutes.")
    for name, weights in (("Last", model.get_weights()), ("Averaged", average.weights)):
        model.set_weights(weights)
        result = mct_tf.evaluate(model, val, class_balance="uniform")
        print(f"{name} weights: {100 * result['accuracy']:.2f} ± {100 * result['ci95']:.2f}", flush=True)


if __name__ == "__main__":
    main()
