"""Fits a confidence network on files of labeled vectors, such as those that `benchmarks/vectors.py` writes."""

import argparse
from pathlib import Path

import tensorflow as tf

from mct_tf.heads.confidence import network_to_bytes, present_network_of_model
from mct_tf.training.confidence import sources, trainer
from mct_tf.training.confidence.batches import draw_batches
from mct_tf.utils.atomic import check_writable, replacing

LEARNING_RATE = 2.5e-3
FINE_TUNING_RATE = 6e-4
# How often a training batch is one large episode. Such a batch takes several times as long as another.
LARGE_CHANCE = 0.09


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m mct_tf.training.confidence", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="Each is ENCODER/SET.npz.")
    parser.add_argument("--out", type=Path, required=True, help="The .npz file to write.")
    parser.add_argument(
        "--batches", type=int, default=7000, help="The number of training batches. Each takes about 1 MB of memory."
    )
    parser.add_argument("--steps", type=int, default=26000, help="The number of training steps.")
    parser.add_argument(
        "--one-model",
        action="store_true",
        help="Fine-tune the general network on one model's vectors, as they are. Repeat a file to give it more weight.",
    )
    return parser.parse_args()


def fit_network(files: list[Path], out: Path, batch_count: int, steps: int, one_model: bool = False) -> None:
    """Writes a newly fitted network to `out`. If an earlier call was interrupted, this one goes on from there."""
    check_writable(out)
    checkpoint = out.with_suffix(".checkpoint")
    if one_model:
        batches = draw_batches([sources.read_one_model(files)], batch_count, seed=0)
        network = trainer.fit(present_network_of_model(None), batches, steps, FINE_TUNING_RATE, checkpoint=checkpoint)
    else:
        batches = draw_batches(sources.read_libraries(files), batch_count, seed=0, large_chance=LARGE_CHANCE)
        network = trainer.fit(trainer.untrained_network(), batches, steps, LEARNING_RATE, checkpoint=checkpoint)
    with replacing(out) as partial:
        partial.write_bytes(network_to_bytes(network))
    checkpoint.unlink(missing_ok=True)


def main() -> None:
    arguments = parse_arguments()
    # The trainer keeps the cores busy with threads of its own.
    tf.config.threading.set_intra_op_parallelism_threads(1)
    fit_network(arguments.files, arguments.out, arguments.batches, arguments.steps, arguments.one_model)


if __name__ == "__main__":
    main()
