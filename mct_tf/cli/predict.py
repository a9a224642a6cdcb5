"""`mct predict`: labels for a user's images."""

import dataclasses
import itertools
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
    Unknown,
    Unlabeled,
    option,
)
from mct_tf.cli.common.quiet import import_tensorflow_quietly
from mct_tf.models.finding import DEFAULT_MODEL, find_model
from mct_tf.utils.errors import InputError

SOME_SKIPPED = 3  # An exit status.


def predict(
    query: Annotated[Path, option("An image, or a folder of images to classify together.")],
    model: Annotated[
        str | None, typer.Argument(help=f"{MODEL_HELP} By default {DEFAULT_MODEL}.", metavar="[MODEL]")
    ] = None,
    support: Annotated[Path | None, option("One folder of labeled images for each class.", metavar="DIR")] = None,
    unlabeled: Unlabeled = None,
    steps: Steps = None,
    class_balance: Annotated[ClassBalance | None, option(f"{BALANCE_HELP} By default estimated.")] = None,
    precision: Precision = None,
    unknown: Unknown = False,
    threshold: Annotated[float, option('Answer "unknown" below this confidence, from 0 to 1.', metavar="P")] = 0.0,
    server: Annotated[
        str | None, option("http://HOST:8501/v1/models/NAME or grpc://HOST:8500/NAME.", metavar="URL")
    ] = None,
    timeout: Annotated[float, option("How long to wait for the server.", metavar="SECONDS")] = 120.0,
    as_json: AsJson = False,
    csv: Annotated[Path | None, option("Also write a table.", metavar="FILE")] = None,
    report: Annotated[Path | None, option("Also write a contact sheet.", metavar="FILE.html")] = None,
    no_cache: Annotated[bool, option("Neither read nor write the cache of embeddings.", "--no-cache")] = False,
) -> None:
    """Label images from a few examples of each class."""
    from mct_tf.classify.predictions import check_threshold, check_unknown
    from mct_tf.cli.output.answers import Answers
    from mct_tf.cli.output.thumbnails import Thumbnails
    from mct_tf.pipelines.images.decoding import WatchedFile
    from mct_tf.pipelines.images.finding import find_classes, find_images
    from mct_tf.pipelines.images.head_start import HeadStart

    if model is not None and server is not None:
        raise InputError("Give either MODEL or --server URL, not both.")
    if support is None and (server is None or unlabeled is not None):
        raise InputError("Give --support DIR, with one folder of labeled images for each class.")
    check_threshold(threshold, ())
    answers = Answers(as_json, csv, report, Thumbnails(cache=not no_cache))
    classifier: Any = None
    model = DEFAULT_MODEL if model is None else model
    if server is None:
        find_model(model)
    elif (steps, class_balance, precision) != (None, None, None):
        raise InputError("A served model's --steps, --class-balance and --precision are set by `mct export`.")
    else:
        classifier = _client(server, timeout, unknown)

    # The folders come before the model, which takes seconds to load and may need a download.
    query = query.expanduser()
    examples, queries = find_classes(support.expanduser()) if support else {}, find_images(query)
    check_threshold(threshold, examples)
    check_unknown(unknown, examples)
    head_start = HeadStart()
    if classifier is None:
        with head_start.decoding([*itertools.chain(*examples.values()), *queries]):
            import_tensorflow_quietly()
            balance = (class_balance or ClassBalance.estimated).value
            classifier = mct_tf.Classifier(
                model, steps=steps, class_balance=balance, unknown=unknown, precision=precision, cache=not no_cache
            )

    def watched(files: list[Path]) -> list[WatchedFile]:
        return [dataclasses.replace(file, decoded=head_start.take) for file in answers.watch(files)]

    if examples:
        classifier.set_support({name: watched(files) for name, files in examples.items()}, unlabeled=unlabeled)
    predictions = classifier(watched(queries), skip_unreadable=True).with_threshold(threshold)
    answers.give(predictions, query, examples)
    if predictions.skipped:
        raise typer.Exit(SOME_SKIPPED)


def _client(url: str, timeout: float, unknown: bool) -> Any:
    if url.lower().startswith("grpc"):
        import_tensorflow_quietly()
    from mct_tf.export import Client

    return Client(url, timeout=timeout, unknown=unknown)
