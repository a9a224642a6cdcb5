"""Prints the answers of `mct predict`, and writes the files that its options ask for."""

import dataclasses
import json
import sys
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

from mct_tf.classify.explaining import Explainer
from mct_tf.classify.neighbors import Neighbor
from mct_tf.classify.predictions import Predictions, is_unfamiliar, keyword_sets
from mct_tf.cli.output import prediction_report
from mct_tf.cli.output.confusion import ConfusionMatrix, confusion_matrix
from mct_tf.cli.output.files import check_outputs, check_sorting, write_output
from mct_tf.cli.output.prediction_page import predictions_page
from mct_tf.io.files.places import canonical_path
from mct_tf.io.images.decoding import WatchedFile
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.io.inputs.support import INSPECT_HINT
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.keywords.writing import write_keywords
from mct_tf.io.sorting import sort_into
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, printable, warn

# Up to a tenth of the images of known classes seem unfamiliar, so only twice that share deserves a warning.
UNFAMILIAR_SHARE_TO_WARN = 0.2


@dataclasses.dataclass(frozen=True)
class PredictionOutputs:
    """The output options of `mct predict`. They are checked on construction, before any image is embedded."""

    as_json: bool
    csv: Path | None
    report: Path | None
    sort_into: Path | None = None
    thumbnails: Thumbnails = dataclasses.field(default_factory=lambda: Thumbnails(cache=False))
    neighbors: int = 0
    keep_folders: bool = False
    has_saved_examples: bool = False
    xmp: bool = False
    tidy: bool = False

    def __post_init__(self) -> None:
        check_outputs(self.csv, self.report)
        check_sorting(self.sort_into, self.tidy)
        if self.keep_folders and not self.sort_into:
            raise InputError("--keep-folders is for the copies that --sort-into makes. Give --sort-into DIR too.")

    @property
    def show_familiarity(self) -> bool:
        """Whether an output has each query's familiarity even without --unknown."""
        return bool(self.as_json or self.csv or self.report)

    def watch(self, paths: list[Path], always: Container[Path] = ()) -> Sequence[Path | WatchedFile]:
        """Returns the files to give to the classifier.

        Those in `always`, and for a report all of them, make their thumbnails as they are decoded.
        """
        return [self.thumbnails.watch(path) if self.report or path in always else path for path in paths]

    def write(
        self, predictions: Predictions, queries: QueryFiles, examples: SupportSet, explainer: Explainer | None = None
    ) -> None:
        """Prints the answers and then writes the files, so that a file that cannot be written loses nothing."""
        paths = [Path(str(path)) for path in predictions.paths]
        confusion = confusion_matrix(predictions, queries, examples.images)
        neighbors = predictions.neighbors(self.neighbors) if self.neighbors else []
        # Finding these resolves every path, so it is done only if an output needs them.
        user_labels = _user_labels(paths, examples) if self.sort_into or self.report or self.xmp else []
        sorted_as: list[str] = []
        if self.sort_into:
            # A photo that the user has labeled is sorted by that label, whatever the prediction is.
            sorted_as = [own or predicted for own, predicted in zip(user_labels, predictions.labels, strict=True)]

        if self.as_json:
            print(json.dumps(_records(predictions, confusion, neighbors, sorted_as), indent=2))
            if confusion:
                progress.say(prediction_report.confusion_text(confusion))
        else:
            print(self._text(predictions, neighbors, user_labels if self.sort_into else []))
            if confusion:
                print(f"\n{prediction_report.confusion_text(confusion)}")
        _warn_of_weaknesses(predictions, confusion)

        if self.csv:
            write_output(self.csv, prediction_report.predictions_csv(predictions, confusion, sorted_as))
        if self.report:
            page = predictions_page(
                predictions,
                confusion,
                queries,
                examples,
                neighbors,
                self.thumbnails,
                user_labels=user_labels,
                has_saved_examples=self.has_saved_examples,
                evidence=explainer.evidence(predictions) if explainer else {},
            )
            write_output(self.report, page)
        # The sidecars come before the copies, so that they go along.
        if self.xmp:
            # A photo that the user has labeled needs no prediction.
            answers = zip(paths, keyword_sets(predictions), user_labels, strict=True)
            write_keywords({path: [] if own else keywords for path, keywords, own in answers})
        if self.sort_into:
            subfolders = {path: queries.name(path).parent for path in paths} if self.keep_folders else {}
            sort_into(self.sort_into, dict(zip(paths, sorted_as, strict=True)), subfolders, self.tidy)

    def _text(self, predictions: Predictions, neighbors: list[list[Neighbor]], user_labels: list[str | None]) -> str:
        # A program that reads the output through a pipe still gets every row. The CSV file has no neighbors.
        if self.csv and sys.stdout.isatty() and not neighbors:
            return f"{prediction_report.summary_text(predictions)}\nEvery answer is in {printable(str(self.csv))}."
        return prediction_report.predictions_text(predictions, neighbors, user_labels)


def _user_labels(paths: list[Path], examples: SupportSet) -> list[str | None]:
    """Returns the label that the user gave to each of the paths, or None."""
    labels = {canonical_path(file): label for file, label in examples.given.items()}
    return [labels.get(canonical_path(path)) for path in paths]


def _records(
    predictions: Predictions, confusion: ConfusionMatrix | None, neighbors: list[list[Neighbor]], sorted_as: list[str]
) -> list[dict[str, Any]]:
    records = predictions.records()
    for row, record in enumerate(records):
        if sorted_as:
            record["sorted_as"] = sorted_as[row]
        if confusion:
            record["true_label"] = confusion.true_labels[row]
        if neighbors:
            record["neighbors"] = [
                {"path": neighbor.path, "label": neighbor.label, "similarity": neighbor.similarity}
                for neighbor in neighbors[row]
            ]
    return records


def _warn_of_weaknesses(predictions: Predictions, confusion: ConfusionMatrix | None) -> None:
    for reason in predictions.skipped.values():
        progress.say(f"Not classified: {printable(reason)}")
    if confusion and confusion.example_count:
        warn(f"The accuracy leaves out {pluralize(confusion.example_count, 'image')} that you also gave as examples.")
    if len(predictions.classes) == 1 and predictions.unknown:
        progress.say(INSPECT_HINT)
    unfamiliar = is_unfamiliar(predictions)
    if not predictions.unknown and unfamiliar.mean() >= UNFAMILIAR_SHARE_TO_WARN:
        warn(
            f"{unfamiliar.sum()} of {len(unfamiliar)} images look like none of the classes. "
            'Add examples of their kind, or pass --unknown to label them "unknown". '
            "If your examples are bursts, give --group-by."
        )
