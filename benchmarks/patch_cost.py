"""Measures the time and the memory of the tasks that read patches.

    python benchmarks/patch_cost.py time [--model NAME] [--photos 48] [--baseline PYTHON]
    python benchmarks/patch_cost.py memory [--model NAME] [--queries 1000 10000] [--good 500] [--labels 100]

`time` compares inspecting and tagging with the embedding of their patches alone, and a whole `mct inspect` with
anomalydino_script.py. `memory` inspects at a low resolution, since it is about what grows with the number of photos.
Run `time` on an idle machine.
"""

import argparse
import collections
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from defects import baseline_results
from measuring import command_seconds, in_new_process, median_seconds, seconds_of, watching_memory
from PIL import Image

import mct_tf
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.inspection.inspector import state_of
from mct_tf.io.images.batch import ImageBatch
from mct_tf.tagging.tagger import fitted_state

PHOTO_SIDE = 640
SHOTS = 8
ROUNDS = 2
TIMED_LABELS = 5
SHOTS_OF_LABEL = 5
# The lowest resolution that an inspector takes.
LOW_SIZE = 56


def write_surfaces(folder: Path, count: int, side: int) -> list[Path]:
    """Writes JPEGs that look like one kind of surface, and returns their paths."""
    folder.mkdir()
    generator = np.random.default_rng(count)
    files = [folder / f"{number}.jpg" for number in range(count)]
    for file in files:
        Image.fromarray(generator.integers(100, 156, (32, 32, 3), np.uint8)).resize((side, side)).save(file)
    return files


def embedding_seconds(patch_encoder: PatchEncoder, files: list[Path]) -> float:
    return median_seconds(lambda: collections.deque(patch_encoder.embed(ImageBatch(files)), 0), ROUNDS)


def tagger_of(model: str, files: list[Path]) -> mct_tf.Tagger:
    """Returns a tagger with a label for every five files."""
    label_sets = [[f"label {row // SHOTS_OF_LABEL}"] for row in range(len(files))]
    return mct_tf.Tagger(model).set_support(files, label_sets)


def time_tagging(model: str, folder: Path, queries: list[Path]) -> None:
    tagger = tagger_of(model, write_surfaces(folder / "examples", TIMED_LABELS * SHOTS_OF_LABEL, PHOTO_SIDE))
    embedding = embedding_seconds(fitted_state(tagger).patch_encoder, queries)
    tagging = median_seconds(lambda: tagger(queries), ROUNDS)
    print(f"Tagging: {len(queries) / tagging:.1f} photos a second, {tagging / embedding:.2f} times the embedding")


def time_inspection(model: str, folder: Path, queries: list[Path], baseline_python: str | None) -> None:
    good = write_surfaces(folder / "good", SHOTS, PHOTO_SIDE)
    inspector = mct_tf.Inspector(model).set_examples(good)
    patch_encoder = state_of(inspector).patch_encoder
    embedding = embedding_seconds(patch_encoder, queries)
    inspecting = median_seconds(lambda: inspector(queries), ROUNDS)
    rate = len(queries) / inspecting
    print(f"Inspecting: {rate:.1f} photos a second, {inspecting / embedding:.2f} times the embedding")
    if baseline_python:
        command = [sys.executable, "-m", "mct_tf", "inspect", model, "--good", *good, "--query", *queries]
        ours = command_seconds(command, folder / "cache")
        precision = patch_encoder.encoder.precision
        theirs = seconds_of(lambda: baseline_results(baseline_python, [good], queries, "--precision", precision))
        print(f"Whole command in {precision}: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.1f} times as fast")


def inspection_memory(model: str, good: list[Path], queries: list[Path], size: int | None) -> tuple[float, int]:
    """Returns the peak megabytes of an inspection, and the number of patches in its bank."""
    warnings.simplefilter("ignore", mct_tf.InputWarning)
    with watching_memory() as samples:
        inspector = mct_tf.Inspector(model, size=size).set_examples(good)
        inspector(queries)
    return max(samples), len(state_of(inspector).detector.good.bank)


def tagging_memory(model: str, examples: list[Path], queries: list[Path]) -> float:
    """Returns the peak megabytes of tagging."""
    warnings.simplefilter("ignore", mct_tf.InputWarning)
    with watching_memory() as samples:
        tagger_of(model, examples)(queries)
    return max(samples)


def measure_memory(folder: Path, arguments: argparse.Namespace) -> None:
    model = arguments.model
    files = write_surfaces(folder / "photos", max(*arguments.queries, arguments.good), 64)
    for count in arguments.queries:
        megabytes, _ = in_new_process(inspection_memory, model, files[:SHOTS], files[:count], LOW_SIZE)
        print(f"Inspecting {count} photos: {megabytes:.0f} MB", flush=True)
    megabytes, bank_size = in_new_process(inspection_memory, model, files[: arguments.good], files[:1], 3 * LOW_SIZE)
    print(f"Fitting to {arguments.good} good photos: {megabytes:.0f} MB, and {bank_size} patches in the bank")

    examples = write_surfaces(folder / "examples", arguments.labels * SHOTS_OF_LABEL, 64)
    for count in arguments.queries:
        megabytes = in_new_process(tagging_memory, model, examples, files[:count])
        print(f"Tagging {count} photos with {arguments.labels} labels: {megabytes:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["time", "memory"])
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--photos", type=int, default=48)
    parser.add_argument("--baseline", metavar="PYTHON")
    parser.add_argument("--queries", type=int, nargs="+", default=[1000, 10000])
    parser.add_argument("--good", type=int, default=500)
    parser.add_argument("--labels", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mct_tf.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "time":
            queries = write_surfaces(Path(folder, "queries"), arguments.photos, PHOTO_SIDE)
            time_inspection(arguments.model, Path(folder), queries, arguments.baseline)
            time_tagging(arguments.model, Path(folder), queries)
        else:
            measure_memory(Path(folder), arguments)


if __name__ == "__main__":
    main()
