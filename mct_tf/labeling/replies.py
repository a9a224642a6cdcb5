"""Builds the JSON and the CSV file that the server sends to the page. The scripts in `static/` read these keys.

A list with an entry for each photo is indexed by the photo's number. A mapping whose keys are the user's text is sent
as a list of pairs, because a JavaScript object reorders keys that look like numbers.
"""

import csv
import io
from typing import Any

import numpy as np

from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, MIN_SURE_PROBABILITY
from mct_tf.io.files.text_files import escape_formula, spreadsheet_bytes
from mct_tf.labeling.photo_index import PhotoIndex
from mct_tf.labeling.predictions import LabelEffect, PhotoPredictions
from mct_tf.labeling.session import Answers, View
from mct_tf.utils.errors import printable

# A certainty is sent as a whole number of thousandths, which keeps the reply for many photos small.
CERTAINTY_SCALE = 1000
# A 32-bit float holds about this many decimals of a probability.
CSV_DECIMALS = 6


def photos_reply(index: PhotoIndex) -> dict[str, Any]:
    """Returns what changes only with the photos. The page fetches it again when `indexVersion` grows."""
    return {
        "version": index.version,
        "names": [photo.name for photo in index.photos],
        "isPresent": list(index.is_present),
        "isQuery": index.is_query.tolist(),
        "stacks": index.stacks.tolist(),
        "mixedStacks": index.mixed_stacks,
        "waiting": len(index.waiting),
        "readsText": index.embedded.encoder.words is not None,
        "readsNames": index.classifier.reads_names,
    }


def classes_reply(view: View) -> dict[str, Any]:
    """Returns the number of each class, and the description of each declared one."""
    return {
        "numbers": list(view.class_numbers.items()),
        "declared": [(name, description or "") for name, description in view.declared.items()],
    }


def state_reply(view: View, answers: Answers) -> dict[str, Any]:
    """Returns what may change with each label."""
    predictions = answers.predictions
    problems = list(view.problems)
    if predictions.problem:
        problems.append(predictions.problem)
    return {
        **classes_reply(view),
        "version": view.version,
        "indexVersion": view.index.version,
        "problems": problems,
        "isFileFaulty": view.snapshot.is_faulty,
        "deadRows": view.snapshot.dead_row_count,
        "lost": list(view.lost_labels.items()),
        "classes": predictions.classes,
        "labels": view.labels,
        "likeliest": predictions.likeliest.tolist(),
        "certainty": np.floor(CERTAINTY_SCALE * predictions.certainty).astype(int).tolist(),
        "isFamiliar": (predictions.familiarity >= FAMILIARITY_THRESHOLD).tolist(),
        "minSureCertainty": round(CERTAINTY_SCALE * MIN_SURE_PROBABILITY),
        "accuracy": predictions.estimated_accuracy,
        "unsure": predictions.unsure_count,
        "effect": _effect_reply(answers.effect),
    }


def _effect_reply(effect: LabelEffect | None) -> dict[str, Any] | None:
    if effect is None:
        return None
    return {"labels": effect.labels, "changed": effect.changed, "isSettled": effect.is_settled}


def predictions_csv(index: PhotoIndex, predictions: PhotoPredictions) -> bytes:
    """Returns a CSV file with a row for each photo to label. The user's own label stands in place of a prediction."""
    predicted = predictions.predicted
    confidence = predictions.confidence.astype(float).round(CSV_DECIMALS).tolist()
    familiarity = predictions.familiarity.astype(float).round(CSV_DECIMALS).tolist()
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["path", "label", "source", "confidence", "familiarity"])
    for number in np.flatnonzero(predictions.is_query).tolist():
        path = escape_formula(printable(str(index.photos[number].path)))
        label = predictions.labels[number]
        if label:
            writer.writerow([path, escape_formula(label), "given", "", ""])
        elif predictions.classes:
            writer.writerow(
                [path, escape_formula(predicted[number]), "predicted", confidence[number], familiarity[number]]
            )
        else:
            writer.writerow([path, predicted[number], "predicted", "", ""])
    for photo in index.waiting:
        if photo.is_query:
            writer.writerow([escape_formula(printable(str(photo.path))), "", "not read yet", "", ""])
    return spreadsheet_bytes(text.getvalue())
