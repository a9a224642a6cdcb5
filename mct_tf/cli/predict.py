"""`mct predict`: labels for a user's images."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mct_tf
from mct_tf.cli.common.options import (
    BALANCE_HELP,
    MODEL_HELP,
    AsJson,
    ClassBalance,
    Precision,
    Steps,
    Unlabeled,
    option,
)
from mct_tf.cli.common.quiet import import_tensorflow_quietly
from mct_tf.utils.errors import InputError

SOME_SKIPPED = 3  # An exit status.


def predict(
    query: Annotated[Path, option("An image, or a folder of images to classify together.")],
    model: Annotated[str | None, typer.Argument(help=f"{MODEL_HELP} Not with --server.", metavar="[MODEL]")] = None,
    support: Annotated[Path | None, option("One folder of labeled images for each class.", metavar="DIR")] = None,
    unlabeled: Unlabeled = None,
    steps: Steps = None,
    class_balance: Annotated[ClassBalance | None, option(f"{BALANCE_HELP} By default estimated.")] = None,
    precision: Precision = None,
    threshold: Annotated[float, option('Answer "unknown" below this confidence, from 0 to 1.', metavar="P")] = 0.0,
    server: Annotated[
        str | None, option("http://HOST:8501/v1/models/NAME or grpc://HOST:8500/NAME.", metavar="URL")
    ] = None,
    timeout: Annotated[float, option("How long to wait for the server.", metavar="SECONDS")] = 120.0,
    as_json: AsJson = False,
    csv: Annotated[Path | None, option("Also write a table.", metavar="FILE")] = None,
    report: Annotated[Path | None, option("Also write a contact sheet.", metavar="FILE.html")] = None,
) -> None:
    """Label images from a few examples of each class."""
    from mct_tf.classify.predictions import check_threshold
    from mct_tf.cli.output.answers import Answers
    from mct_tf.pipelines.images.finding import find_classes, find_images

    classifier: Any
    if (model is None) == (server is None):
        raise InputError("Give either MODEL or --server URL.")
    if support is None and (model is not None or unlabeled is not None):
        raise InputError("Give --support DIR, with one folder of labeled images for each class.")
    check_threshold(threshold, ())  # Its range, before the model takes seconds to load.
    answers = Answers(as_json, csv, report)
    if server is not None:
        if (steps, class_balance, precision) != (None, None, None):
            raise InputError("A served model's --steps, --class-balance and --precision are set by `mct export`.")
        if server.lower().startswith("grpc"):
            import_tensorflow_quietly()
        from mct_tf.export.client.remote_classifier import Client

        classifier = Client(server, timeout=timeout)
    else:
        import_tensorflow_quietly()
        balance = (class_balance or ClassBalance.estimated).value
        classifier = mct_tf.Classifier(str(model), steps=steps, class_balance=balance, precision=precision)
    query = query.expanduser()
    examples, queries = find_classes(support.expanduser()) if support else {}, find_images(query)
    check_threshold(threshold, examples)
    if examples:
        classifier.set_support(examples, unlabeled=unlabeled)
    predictions = classifier(queries, skip_unreadable=True).with_threshold(threshold)
    answers.give(predictions, query, examples)
    if predictions.skipped:
        raise typer.Exit(SOME_SKIPPED)
