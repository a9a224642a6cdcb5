"""Writes a run's best model in the form in which the package ships one.

    python benchmarks/pack_model.py RUN mct_tf/models/NAME.keras [--confidence FILE.npz]

The file has no optimizer, and its training record names no path on the machine that trained it.
"""

import argparse
from pathlib import Path

import mct_tf
from mct_tf.encoders.registry import training_record
from mct_tf.heads.confidence import network_to_text, read_network
from mct_tf.models.storage import TrainingRecord, write_model


def without_paths(record: TrainingRecord) -> TrainingRecord:
    """Returns a copy of the record in which every setting that holds a path is empty."""
    data = record.config.data.model_copy(update={"path": None, "split_lists": None})
    train = record.config.train.model_copy(update={"start_from": None})
    config = record.config.model_copy(update={"data": data, "train": train})
    return record.model_copy(update={"config": config})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="The folder of a training run.")
    parser.add_argument("file", type=Path, help="The .keras file to write.")
    parser.add_argument("--confidence", type=Path, help="A confidence network for the model to carry as its own.")
    arguments = parser.parse_args()

    record = training_record(arguments.run)
    if record is None:
        parser.error(f"{arguments.run} has no training record. Give a folder that `mct train` wrote.")
    model = mct_tf.load_model(arguments.run)
    if arguments.confidence:
        network = read_network(arguments.confidence.read_bytes())
        model.own_confidence = network_to_text(network)
    write_model(model, without_paths(record), arguments.file)


if __name__ == "__main__":
    main()
