"""Measures how well `Inspector` finds defects, beside the plain PyTorch script anomalydino_script.py.

    python benchmarks/defects.py SET... [--half report] [--shots 8] [--draws 5] [--baseline PYTHON] [--altered]

Each SET is a folder in the MVTec layout, with `train/good`, `test/good`, `test/KIND` and perhaps `ground_truth`. Every
folder is divided into a half for tuning and a half for reporting. The intervals are over the draws of good photos, so
they leave out the chance in the choice of the queries.

With --altered, the queries are also shifted, turned and lit differently.
"""

import argparse
import contextlib
import json
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from PIL import Image, ImageEnhance
from scipy import stats
from sklearn.metrics import roc_auc_score

import mct_tf
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.inspection.measures import find_mask, measure, read_mask

BASELINE_SCRIPT = Path(__file__).with_name("anomalydino_script.py")
FALSE_ALARMS = 0.1
BAD_SHOTS = 3

# Each takes a photo, a random number from -1 to 1, and the colour for what it uncovers.
Alteration = Callable[[Image.Image, float, tuple[int, ...]], Image.Image]
ALTERATIONS: dict[str, Alteration] = {
    "shifted by up to 5%": lambda image, x, fill: image.rotate(
        0, translate=(0.05 * x * image.width, 0), fillcolor=fill
    ),
    "up to 30% lighter or darker": lambda image, x, fill: ImageEnhance.Brightness(image).enhance(1 + 0.3 * x),
    "turned by any angle": lambda image, x, fill: image.rotate(180 * x, Image.Resampling.BICUBIC, fillcolor=fill),
}


class Half(NamedTuple):
    good: list[Path]
    queries: list[Path]

    @property
    def labels(self) -> list[str]:
        return [query.parent.name for query in self.queries]

    @property
    def is_defective(self) -> np.ndarray:
        return np.array(self.labels) != "good"


def half_of(folder: Path, half: str) -> Half:
    """Returns one half of a set. Photos of one part have nearby numbers, so a half is a range of numbers."""

    def last_number(file: Path) -> int:
        return int(re.findall(r"\d+", file.stem)[-1])

    is_report = half == "report"
    queries = []
    for kind in sorted((folder / "test").iterdir()):
        files = sorted(sorted(kind.iterdir()), key=last_number)
        queries += files[len(files) // 2 :] if is_report else files[: len(files) // 2]
    return Half(sorted((folder / "train/good").iterdir())[int(is_report) :: 2], queries)


@contextlib.contextmanager
def remembering_patches() -> Iterator[None]:
    """Embeds each file once for each grid, however many draws use it."""
    embed = PatchEncoder.embed
    remembered = {}

    def embed_once(encoder, images, positions=None):
        positions = range(len(images)) if positions is None else positions
        if not all(isinstance(images[position], Path) for position in positions):
            yield from embed(encoder, images, positions)
            return
        missing = [position for position in positions if (images[position], encoder.grid) not in remembered]
        for image in embed(encoder, images, missing) if missing else ():
            remembered[images[image.position], encoder.grid] = image
        for position in positions:
            yield remembered[images[position], encoder.grid]._replace(position=position)

    with mock.patch.object(PatchEncoder, "embed", embed_once):
        yield


def with_interval(values: list[float], scale: float = 100, digits: int = 1) -> str:
    """Returns the mean, and the half-width of its 95% interval from Student's t."""
    half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else 0
    return f"{scale * np.mean(values):.{digits}f} ± {scale * half_width:.{digits}f}"


def report_ours(inspector: mct_tf.Inspector, data: Half, draws: list[list[Path]]) -> None:
    results = [measure(inspector.set_examples(good)(data.queries), data.labels) for good in draws]
    print(f"  image AUROC {with_interval([each.image_auroc for each in results], 1, 3)}")
    print(f"  found {with_interval([each.found_count / each.defective_count for each in results])}%")
    print(f"  false alarms {with_interval([each.false_alarm_count / each.good_count for each in results])}%")
    if results[0].pixel_auroc is not None:
        print(f"  pixel AUROC {with_interval([each.pixel_auroc for each in results], 1, 3)}")
        print(f"  peak on defect {with_interval([each.peaks_on_defect / each.defective_count for each in results])}%")


def report_with_bad_examples(inspector: mct_tf.Inspector, data: Half, other: Half, draws: list[list[Path]]) -> None:
    """Takes a few bad examples of each kind from the other half, which set the threshold and name the kinds."""
    generator = np.random.default_rng(0)
    results = []
    for good in draws:
        bad = {}
        for kind in sorted(set(other.labels) - {"good"}):
            files = [query for query in other.queries if query.parent.name == kind]
            bad[kind] = [files[row] for row in generator.permutation(len(files))[:BAD_SHOTS]]
        results.append(measure(inspector.set_examples(good, bad)(data.queries), data.labels))
    found = with_interval([each.found_count / each.defective_count for each in results])
    false_alarms = with_interval([each.false_alarm_count / each.good_count for each in results])
    kinds = [each.named_kinds[0] / each.named_kinds[1] for each in results if each.named_kinds]
    right_kinds = f", kind right {with_interval(kinds)}%" if kinds else ""
    print(f"  with {BAD_SHOTS} bad examples a kind: found {found}%, false alarms {false_alarms}%{right_kinds}")


def report_altered(model: str, data: Half, good: list[Path]) -> None:
    generator = np.random.default_rng(0)
    inspectors = {
        turned: mct_tf.Inspector(model, false_alarms=FALSE_ALARMS, turned=turned).set_examples(good)
        for turned in (False, True)
    }
    for name, alter in ALTERATIONS.items():
        photos = [Image.open(query).convert("RGB") for query in data.queries]
        altered = [alter(photo, generator.uniform(-1, 1), photo.getpixel((0, 0))) for photo in photos]
        for turned in (False, True) if name.startswith("turned") else (False,):
            result = inspectors[turned](altered)
            print(
                f"  {name}{', with --turned' if turned else ''}: "
                f"AUROC {roc_auc_score(data.is_defective, result.scores):.3f}, "
                f"found {result.defective[data.is_defective].mean():.0%}, "
                f"false alarms {result.defective[~data.is_defective].mean():.0%}"
            )


def baseline_results(python: str, draws: list[list[Path]], queries: list[Path], *options: str) -> np.ndarray:
    """Returns the score and the peak (draws, queries, 3) that the PyTorch script finds."""
    task = json.dumps({"draws": draws, "queries": queries}, default=str)
    command = [python, BASELINE_SCRIPT, *options]
    return np.array(
        json.loads(subprocess.run(command, input=task, stdout=subprocess.PIPE, text=True, check=True).stdout)
    )


def report_baseline(python: str, data: Half, draws: list[list[Path]]) -> None:
    results = baseline_results(python, draws, data.queries)
    aurocs = [roc_auc_score(data.is_defective, draw[:, 0]) for draw in results]
    print(f"  baseline: image AUROC {with_interval(aurocs, 1, 3)}")
    masks = {row: read_mask(file) for row, query in enumerate(data.queries) if (file := find_mask(query))}
    if masks:
        shares = []
        for draw in results:
            hits = [
                mask[int(draw[row, 2] * len(mask)), int(draw[row, 1] * mask.shape[1])] for row, mask in masks.items()
            ]
            shares.append(np.mean(hits))
        print(f"  baseline: peak on defect {with_interval(shares)}%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+")
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--half", choices=["tuning", "report"], default="report")
    parser.add_argument("--shots", type=int, nargs="+", default=[8])
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--baseline", metavar="PYTHON")
    parser.add_argument("--altered", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mct_tf.InputWarning)

    inspector = mct_tf.Inspector(arguments.model, false_alarms=FALSE_ALARMS)
    for folder in arguments.sets:
        data = half_of(folder, arguments.half)
        other = half_of(folder, "tuning" if arguments.half == "report" else "report")
        with remembering_patches():
            for shots in arguments.shots:
                generator = np.random.default_rng(0)
                draws = [generator.choice(data.good, shots, replace=False).tolist() for _ in range(arguments.draws)]
                counts = f"{np.sum(~data.is_defective)} good and {data.is_defective.sum()} defective queries"
                print(f"{folder.name}, {shots} good photos, {counts}:")
                report_ours(inspector, data, draws)
                if shots != arguments.shots[0]:
                    continue
                report_with_bad_examples(mct_tf.Inspector(arguments.model), data, other, draws)
                if arguments.altered:
                    report_altered(arguments.model, data, draws[0])
                if arguments.baseline:
                    report_baseline(arguments.baseline, data, draws)
                sys.stdout.flush()


if __name__ == "__main__":
    main()
