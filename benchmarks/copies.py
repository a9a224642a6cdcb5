"""Measures how far near-duplicates move the learned head's answers for the other queries.

    python benchmarks/copies.py FOLDER [FOLDER ...] [--model NAME] [--episodes 8]

An episode has five classes, with one example and 15 queries of each, and one blank frame. It is classified again with
30 copies of its least sure query, with 30 more blank frames, and with 30 copies of an example. A copy is a resized and
recompressed JPEG. The figures are changes from the first answer, in points.
"""

import argparse
import io
from pathlib import Path

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
from PIL import Image
from trials import Figures, mean_of, print_row, values_of

from mct_tf.io.inputs.support import list_support

WAYS = 5
QUERIES_PER_CLASS = 15
# Twice a class's queries, so that the copies would rule their class if each one counted.
COPIES = 30
# What sharing a photo typically does to it.
SCALE_RANGE = (0.6, 1.5)
JPEG_QUALITY_RANGE = (70, 95)


def copies_of(file: Path, generator: np.random.Generator) -> list[bytes]:
    """Returns JPEG files of an image, each at a random size and quality."""
    with Image.open(file) as opened:
        image = opened.convert("RGB")
    copies = []
    for _ in range(COPIES):
        scale = generator.uniform(*SCALE_RANGE)
        quality = int(generator.integers(*JPEG_QUALITY_RANGE, endpoint=True))
        content = io.BytesIO()
        resized = image.resize((round(scale * image.width), round(scale * image.height)))
        resized.save(content, "JPEG", quality=quality)
        copies.append(content.getvalue())
    return copies


def blank_frame(generator: np.random.Generator) -> np.ndarray:
    """Returns a nearly black frame with sensor noise."""
    return np.uint8(generator.normal(4, 2, (224, 224, 3)).clip(0))


def run_episode(classifier: mct_tf.Classifier, classes: list[list[Path]], generator: np.random.Generator) -> Figures:
    """Draws an episode from the files of each class, and returns how each kind of copy changes its answers."""
    examples = []
    queries = []
    for index in generator.permutation(len(classes))[:WAYS]:
        files = generator.permutation(classes[index])
        examples.append(files[0])
        queries.extend(files[1 : 1 + QUERIES_PER_CLASS])
    labels = [str(label) for label in range(WAYS)]
    truth = np.arange(WAYS).repeat(QUERIES_PER_CLASS)
    blank_frames = [blank_frame(generator) for _ in range(COPIES)]
    queries.append(blank_frames[0])

    classifier.set_support(examples, labels)
    before = classifier(queries).probabilities[: len(truth)]
    least_sure = before.max(axis=1).argmin()
    predictions_by_kind = {
        "a query": classifier(queries + copies_of(queries[least_sure], generator)),
        "blank frames": classifier(queries + blank_frames),
    }
    classifier.set_support(examples + copies_of(examples[0], generator), labels + [labels[0]] * COPIES)
    predictions_by_kind["an example"] = classifier(queries)

    figures = {}
    classes_before = before.argmax(axis=1)
    for kind, predictions in predictions_by_kind.items():
        after = predictions.probabilities[: len(truth)]
        classes_after = after.argmax(axis=1)
        figures[f"{kind}: accuracy"] = np.mean(classes_after == truth) - np.mean(classes_before == truth)
        figures[f"{kind}: answers that change"] = np.mean(classes_after != classes_before)
        figures[f"{kind}: the least sure one's confidence"] = after[least_sure].max() - before[least_sure].max()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--episodes", type=int, default=8, help="The number of episodes from each folder.")
    arguments = parser.parse_args()

    classifier = mct_tf.Classifier(arguments.model)
    generator = np.random.default_rng(0)
    episodes_by_set = []
    for folder in arguments.folders:
        classes = list(list_support(folder).by_class.values())
        episodes_by_set.append([run_episode(classifier, classes, generator) for _ in range(arguments.episodes)])
    for name in episodes_by_set[0][0]:
        print_row(name, mean_of(100 * values_of(episodes, name) for episodes in episodes_by_set))


if __name__ == "__main__":
    main()
