"""Measures the time and the memory of the tasks that read patches.

    python benchmarks/patch_cost.py time [--photos 48] [--baseline PYTHON]
    python benchmarks/patch_cost.py memory [--queries 1000 10000] [--good 500]

`time` compares an inspection with the embedding of its patches alone, and a whole `mct inspect` with
anomalydino_script.py. `memory` runs at a low resolution, since it is about what grows with the number of photos. Run
both on an idle machine.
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
from mct_tf.inspection.inspector import state_of
from mct_tf.io.images.batch import ImageBatch

PHOTO_SIDE = 640
SHOTS = 8
ROUNDS = 2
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


def time_inspection(folder: Path, count: int, baseline_python: str | None) -> None:
    good = write_surfaces(folder / "good", SHOTS, PHOTO_SIDE)
    queries = write_surfaces(folder / "queries", count, PHOTO_SIDE)
    inspector = mct_tf.Inspector().set_examples(good)
    patch_encoder = state_of(inspector).patch_encoder
    embedding = median_seconds(lambda: collections.deque(patch_encoder.embed(ImageBatch(queries)), 0), ROUNDS)
    inspecting = median_seconds(lambda: inspector(queries), ROUNDS)
    print(f"Inspecting: {count / inspecting:.1f} photos a second, {inspecting / embedding:.2f} times the embedding")
    if baseline_python:
        command = [sys.executable, "-m", "mct_tf", "inspect", "--good", *good, "--query", *queries]
        ours = command_seconds(command, folder / "cache")
        precision = patch_encoder.encoder.precision
        theirs = seconds_of(lambda: baseline_results(baseline_python, [good], queries, "--precision", precision))
        print(f"Whole command in {precision}: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.1f} times as fast")


def inspection_memory(good: list[Path], queries: list[Path], size: int | None) -> tuple[float, int]:
    """Returns the peak megabytes of an inspection, and the number of patches in its bank."""
    warnings.simplefilter("ignore", mct_tf.InputWarning)
    with watching_memory() as samples:
        inspector = mct_tf.Inspector(size=size).set_examples(good)
        inspector(queries)
    return max(samples), len(state_of(inspector).detector.good.bank)


def measure_memory(folder: Path, query_counts: list[int], good_count: int) -> None:
    files = write_surfaces(folder / "photos", max(*query_counts, good_count), 64)
    for count in query_counts:
        megabytes, _ = in_new_process(inspection_memory, files[:SHOTS], files[:count], LOW_SIZE)
        print(f"Inspecting {count} photos: {megabytes:.0f} MB")
    megabytes, bank_size = in_new_process(inspection_memory, files[:good_count], files[:1], 3 * LOW_SIZE)
    print(f"Fitting to {good_count} good photos: {megabytes:.0f} MB, and {bank_size} patches in the bank")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["time", "memory"])
    parser.add_argument("--photos", type=int, default=48)
    parser.add_argument("--baseline", metavar="PYTHON")
    parser.add_argument("--queries", type=int, nargs="+", default=[1000, 10000])
    parser.add_argument("--good", type=int, default=500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mct_tf.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "time":
            time_inspection(Path(folder), arguments.photos, arguments.baseline)
        else:
            measure_memory(Path(folder), arguments.queries, arguments.good)


if __name__ == "__main__":
    main()
