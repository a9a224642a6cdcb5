"""Compares settings of the class share estimate on validation classes.

    python benchmarks/class_balance.py RUN

`mct_tf.transduction` holds the setting with the best mean.
"""

import argparse
import itertools
from typing import Any
from unittest import mock

import mct_tf
from mct_tf import transduction
from mct_tf.inference import Inference
from mct_tf.model_files import find_model_file, read_record
from mct_tf.pipelines import load_split
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.pipelines.sampling import EpisodeSampler
from mct_tf.scores import ci95
from mct_tf.scoring import EpisodeScorer, Infer

PRIORS, ROUNDS = (1.0, 4.0, 16.0), (1, 3)
# A tiny concentration puts all queries in one class.
CONCENTRATIONS = {"balanced": None, "Dirichlet(2)": 2.0, "one class": 0.001}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--episodes", type=int, default=300)
    arguments = parser.parse_args()
    model, record = mct_tf.load_model(arguments.run), read_record(find_model_file(arguments.run))
    if record is None:
        parser.error("RUN must come from `mct train`.")
    images = load_split(record.config, "val")

    def estimating(prior: float, rounds: int) -> Infer:
        def infer(*episode: Any) -> Any:
            with mock.patch.multiple(transduction, SHARE_PRIOR=prior, SHARE_ROUNDS=rounds):
                return Inference.of(model, None, "estimated").confidences(*episode)

        return infer

    inferences: dict[str, Infer] = {
        "no updates": Inference.of(model, 0, "uniform").confidences,
        "the paper's": Inference.of(model, None, "uniform").confidences,
    }
    for prior, rounds in itertools.product(PRIORS, ROUNDS):
        inferences[f"prior {prior:g}, {rounds} rounds"] = estimating(prior, rounds)

    cases = list(itertools.product((1, 5), CONCENTRATIONS))
    shapes = [EpisodeShape(5, shots, 15, dirichlet=CONCENTRATIONS[shares]) for shots, shares in cases]
    samplers = [EpisodeSampler(images, shape, 0) for shape in shapes]
    episodes = [sampler(number) for sampler in samplers for number in range(arguments.episodes)]
    print("inference", *(f"{shots}-shot {shares}" for shots, shares in cases), "mean", sep=" | ")
    for name, scores in EpisodeScorer(model, inferences)(images.images, episodes).items():
        by_case = 100 * scores.accuracies().reshape(len(cases), -1)
        cells = [f"{case.mean():.1f} ± {ci95(case):.1f}" for case in by_case]
        print(name, *cells, f"{by_case.mean():.1f}", sep=" | ")


if __name__ == "__main__":
    main()
