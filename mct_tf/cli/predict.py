"""`mct predict`: labels for a user's images."""

import collections
import dataclasses
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mct_tf
from mct_tf.cli.common.options import (
    MODEL_HELP,
    AsJson,
    NoCache,
    OptionalBalance,
    Precision,
    Steps,
    Support,
    Unknown,
    Unlabeled,
    option,
)
from mct_tf.cli.common.quiet import import_tensorflow_quietly
from mct_tf.models.finding import DEFAULT_MODEL, find_model, is_saved_classifier
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, counted, printable

if TYPE_CHECKING:
    from mct_tf.cli.output.answers import Answers
    from mct_tf.pipelines.labels.examples import Examples
    from mct_tf.pipelines.labels.queries import QueryFiles

SOME_SKIPPED = 3  # An exit status.


def predict(
    query: Annotated[list[Path], option("Images, folders or zip archives, classified together.", metavar="PATH...")],
    model: Annotated[
        str | None,
        typer.Argument(help=f"{MODEL_HELP} Or a saved classifier. By default {DEFAULT_MODEL}.", metavar="[MODEL]"),
    ] = None,
    support: Support = None,
    unlabeled: Unlabeled = None,
    steps: Steps = None,
    class_balance: OptionalBalance = None,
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
    sort_into: Annotated[
        Path | None, option("Also copy each image into a folder for its label.", metavar="DIR")
    ] = None,
    no_cache: NoCache = False,
) -> None:
    """Label images from a few examples of each class."""
    from mct_tf.classify.predictions import check_threshold, check_unknown
    from mct_tf.cli.output.answers import Answers
    from mct_tf.pipelines.images.decoding import WatchedFile
    from mct_tf.pipelines.images.head_start import HeadStart
    from mct_tf.pipelines.images.thumbnails import Thumbnails
    from mct_tf.pipelines.labels.support import describe_classes

    is_saved = is_saved_classifier(model)
    check_threshold(threshold, ())
    _check_options(model, is_saved, support, unlabeled, server, (steps, class_balance, precision) != (None,) * 3)
    answers = Answers(as_json, csv, report, sort_into, Thumbnails(cache=not no_cache))
    classifier = None if server is None else _client(server, timeout, unknown)

    # The folders come before the model, which takes seconds to load and may need a download.
    found, queries = _find(support or [], query, unlabeled, answers)
    examples = found.by_class
    check_threshold(threshold, examples)
    check_unknown(unknown, examples)
    head_start, name = HeadStart(), DEFAULT_MODEL if model is None else model
    if classifier is None:
        with head_start.decoding([*itertools.chain(*examples.values()), *queries.images]):
            import_tensorflow_quietly()
            chosen = {
                "steps": steps,
                "class_balance": class_balance and class_balance.value,
                "unknown": unknown or None,
            }
            settings: dict[str, Any] = {key: value for key, value in chosen.items() if value is not None}
            make = mct_tf.Classifier.load if is_saved else mct_tf.Classifier
            classifier = make(name, precision=precision, cache=not no_cache, **settings)

    def watched(files: list[Path]) -> list[WatchedFile]:
        return [dataclasses.replace(file, decoded=head_start.take) for file in answers.watch(files)]

    if examples:
        classifier.set_support({name: watched(files) for name, files in examples.items()}, unlabeled=unlabeled)
    elif is_saved:
        from mct_tf.classify.classifier import embedded_support

        progress.say(printable(describe_classes(collections.Counter(embedded_support(classifier).listed.names))))
    predictions = classifier(watched(queries.images), skip_unreadable=True).with_threshold(threshold)
    answers.give(predictions, queries, found)
    if predictions.skipped:
        raise typer.Exit(SOME_SKIPPED)


def _check_options(
    model: str | None,
    is_saved: bool,
    support: list[Path] | None,
    unlabeled: Path | None,
    server: str | None,
    is_tuned: bool,
) -> None:
    if model is not None and server is not None:
        raise InputError("Give either MODEL or --server URL, not both.")
    if is_saved and (support or unlabeled):
        raise InputError(f"{model} is a saved classifier, which has its support set. Give no other.")
    if not support and not is_saved and (server is None or unlabeled is not None):
        raise InputError("Give --support with your labeled images: class folders, a labels file or a zip archive.")
    if server is not None and is_tuned:
        raise InputError("A served model's --steps, --class-balance and --precision are set by `mct export`.")
    if model is not None and not is_saved:
        find_model(model)


def _find(
    support: list[Path], query: list[Path], unlabeled: Path | None, answers: "Answers"
) -> tuple["Examples", "QueryFiles"]:
    from mct_tf.cli.output.answers import check_outputs
    from mct_tf.cli.output.sorting import without_copies
    from mct_tf.pipelines.labels.examples import find_examples
    from mct_tf.pipelines.labels.queries import find_queries, paths_among

    query = paths_among(query)
    examples = find_examples(support, paths_among([*query, unlabeled, answers.sort_into]))
    queries = without_copies(find_queries(query), answers.sort_into, [*query, *paths_among(support)])
    check_outputs(answers.csv, answers.report, inputs=[*query, *examples.sources])
    if support:
        progress.say(printable(examples.describe()))
    progress.say(f"{counted(len(queries.images), 'query', 'queries')} to classify.")
    return examples, queries


def _client(url: str, timeout: float, unknown: bool) -> Any:
    if url.lower().startswith("grpc"):
        import_tensorflow_quietly()
    from mct_tf.export import Client

    return Client(url, timeout=timeout, unknown=unknown)
