"""`mct predict`: labels a user's images with a `Classifier`, or with a `Client` of a server."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mct_tf.classify.checking.backgrounds import background_warning, examples_to_compare
from mct_tf.classify.classifier import Classifier, skip_familiarity, state_of
from mct_tf.classify.explaining import Explainer
from mct_tf.classify.predictions import check_threshold, check_unknown
from mct_tf.cli import options
from mct_tf.cli.options import option
from mct_tf.cli.output.files import check_outputs
from mct_tf.cli.output.prediction_outputs import PredictionOutputs
from mct_tf.encoders.registry import find_model, is_saved_classifier
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.queries import QueryFiles, find_queries, paths_among
from mct_tf.io.inputs.support import join_support
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.sorting import without_copies
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, printable, warn
from mct_tf.utils.tensorflow_import import import_tensorflow

MODEL_HELP = (
    f"{options.MODEL_HELP} It may also be a saved classifier, to which --support adds examples. "
    f"{options.DEFAULT_MODELS_HELP}"
)
QUERY_HELP = "The photos to label: images, folders or zip archives. They are classified together."
SERVER_HELP = "Ask a server, at http://HOST:8501/v1/models/NAME or grpc://HOST:8500/NAME, instead of running a model."
QUERY_GROUP_HELP = (
    "The rule for the queries' bursts, if it differs from that of the examples. --group-by then applies only to the "
    "examples. With `none`, the queries are not grouped."
)
EXPLAIN_HELP = "In the report, show which part of each photo looks like the examples of its class."
NEIGHBORS_HELP = "For each photo, also name the N most similar labeled examples."
SORT_HELP = "Also copy each photo into a subfolder of DIR that is named after its label."
KEEP_FOLDERS_HELP = "With --sort-into, keep the photos' own subfolders below each label."
SAVE_HELP = "Also save the classifier with its examples, for later use as MODEL."
NO_GROUPS = "none"


def predict(
    query: Annotated[list[Path], option(QUERY_HELP, metavar="PATH...")],
    model: Annotated[str | None, typer.Argument(help=MODEL_HELP, metavar="[MODEL]")] = None,
    support: options.Support = None,
    label_column: options.LabelColumn = None,
    classes: options.Classes = None,
    no_names: options.NoNames = False,
    unlabeled: options.Unlabeled = None,
    method: options.Method = None,
    class_balance: options.OptionalBalance = None,
    steps: options.Steps = None,
    precision: options.Precision = None,
    unknown: options.Unknown = False,
    false_alarms: options.FalseAlarms = None,
    threshold: options.Threshold = 0.0,
    group_by: options.GroupBy = None,
    query_group_by: Annotated[str | None, option(QUERY_GROUP_HELP, metavar="RULE")] = None,
    server: Annotated[str | None, option(SERVER_HELP, metavar="URL")] = None,
    timeout: Annotated[float, option("How long to wait for the server.", metavar="SECONDS")] = 120.0,
    as_json: options.AsJson = False,
    csv: options.Csv = None,
    report: options.Report = None,
    explain: Annotated[bool, option(EXPLAIN_HELP, "--explain")] = False,
    neighbors: Annotated[int, typer.Option(help=NEIGHBORS_HELP, min=0, metavar="N")] = 0,
    sort_into: Annotated[Path | None, option(SORT_HELP, metavar="DIR")] = None,
    keep_folders: Annotated[bool, option(KEEP_FOLDERS_HELP, "--keep-folders")] = False,
    tidy: options.Tidy = False,
    xmp: options.Xmp = False,
    save: Annotated[Path | None, option(SAVE_HELP, metavar="FILE.mct")] = None,
    no_cache: options.NoCache = False,
) -> None:
    """Label photos from a few examples of each class, or from the names of the classes."""
    # Everything that can be checked without the model comes first, because the model may need a download.
    check_threshold(threshold, classes=())
    balance = options.class_balance_from(method, class_balance)
    declared = options.declared_classes(classes, no_names)
    is_saved = is_saved_classifier(model)
    has_classes = bool(support or declared)
    if (declared or no_names) and (server is not None or is_saved):
        raise InputError("A server or a saved classifier has its own --classes and --no-names. Give a MODEL instead.")
    if server is not None:
        _check_server_options(
            model=model,
            set_at_export=[steps, balance, precision],
            needing_embeddings={
                "--neighbors": neighbors or None,
                "--group-by": group_by,
                "--query-group-by": query_group_by,
                "--false-alarms": false_alarms,
                "--save": save,
            },
        )
    if group_by is not None and query_group_by is not None and not support:
        raise InputError("Beside --query-group-by, --group-by applies only to the examples. Give --support too.")
    if is_saved and unlabeled and not support:
        raise InputError(f"{model} is a saved classifier. It takes --unlabeled only together with further --support.")
    may_have_stored_classes = is_saved or (server is not None and unlabeled is None)
    if not has_classes and not may_have_stored_classes:
        raise InputError(
            "Give --support with your labeled images: class folders, a labels file or a zip archive. "
            "Or give the names of the classes, as in --classes cat,dog."
        )
    if model is not None and not is_saved:
        find_model(model)
    if neighbors and declared and not support:
        raise InputError("--neighbors names labeled examples, and there are none. Give --support too.")
    if explain and (not report or not support or is_saved or server is not None):
        raise InputError("--explain needs --report, and all examples as --support: no server or saved classifier.")
    outputs = PredictionOutputs(
        as_json=as_json,
        csv=csv,
        report=report,
        sort_into=sort_into,
        thumbnails=Thumbnails(cache=not no_cache),
        neighbors=neighbors,
        keep_folders=keep_folders,
        has_saved_examples=is_saved,
        xmp=xmp,
        tidy=tidy,
    )
    client = None if server is None else _connect(server, timeout, unknown)

    query_paths = paths_among(query)
    not_examples = paths_among([*query_paths, unlabeled, sort_into])
    examples = join_support(support or [], not_examples, group_by, label_column=label_column).named(declared)
    queries = find_queries(query_paths, label_column=label_column)
    queries = without_copies(queries, sort_into, [*query_paths, *paths_among(support)])
    check_outputs(csv, report, save, inputs=[*query_paths, *examples.sources])
    if examples.classes:
        progress.say(printable(examples.describe()))
    progress.say(f"{pluralize(len(queries.images), 'query', 'queries')} to classify.")
    example_groups, query_groups = _group_arguments(group_by, query_group_by, examples, queries, query_paths)
    check_threshold(threshold, examples.classes)
    check_unknown(unknown, examples.classes)

    classifier = client or _open_classifier(
        options.model_for(model, classes),
        unknown=unknown,
        use_names=not no_names,
        steps=steps,
        class_balance=balance,
        false_alarms=false_alarms,
        precision=precision,
        cache=not no_cache,
    )
    if client is None and not outputs.show_familiarity:
        skip_familiarity(classifier)
    explainer = Explainer(state_of(classifier).encoder, examples.by_class) if explain else None
    if examples.images:
        # With class names, the unlabeled images are needed only once all classes are known.
        refining = None if declared else unlabeled
        give_examples = classifier.add_examples if is_saved else classifier.set_support
        compared = examples_to_compare(examples, example_groups.get("groups"))
        example_files = outputs.watch(examples.images, always=compared)
        give_examples(example_files, examples.labels, unlabeled=refining, **example_groups)
        if message := background_warning(compared, outputs.thumbnails):
            warn(message)
    if declared:
        classifier.set_classes(declared, unlabeled=unlabeled)
    if save is not None:
        classifier.save(save.expanduser())

    predictions = classifier(outputs.watch(queries.images), skip_unreadable=True, **query_groups)
    # A served model may have a threshold of its own.
    predictions = predictions.with_threshold(threshold or predictions.threshold)
    outputs.write(predictions, queries, examples, explainer)
    if predictions.skipped:
        raise typer.Exit(options.SOME_SKIPPED)


def _check_server_options(
    model: str | None, set_at_export: list[object], needing_embeddings: dict[str, object]
) -> None:
    """Raises `InputError` for options that `--server` rules out. An option that was not given is None."""
    if model is not None:
        raise InputError("Give either MODEL or --server URL, not both.")
    if any(value is not None for value in set_at_export):
        raise InputError("A served model's --steps, --method and --precision are set by `mct export`.")
    for flag, value in needing_embeddings.items():
        if value is not None:
            raise InputError(f"{flag} needs the embeddings, which a server does not send. Give a MODEL instead.")


def _connect(url: str, timeout: float, unknown: bool) -> Any:
    """Returns a `Client`, which is called as a `Classifier` is."""
    if url.lower().startswith("grpc"):
        # The gRPC messages are TensorFlow's, and this import keeps its start-up messages quiet.
        import_tensorflow()
    from mct_tf.export import Client

    return Client(url, timeout=timeout, unknown=unknown)


def _open_classifier(model: str, unknown: bool, use_names: bool, **settings: Any) -> Classifier:
    if not is_saved_classifier(model):
        return Classifier(model, unknown=unknown, use_names=use_names, **settings)
    # Without --unknown, the saved setting stays.
    classifier = Classifier.load(model, unknown=True if unknown else None, **settings)
    support = state_of(classifier).support
    if support is not None:
        progress.say(printable(support.describe()))
    return classifier


def _group_arguments(
    rule: str | None, query_rule: str | None, examples: SupportSet, queries: QueryFiles, query_paths: list[Path]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the keyword arguments for the examples and for the queries. A `Client` takes no `groups` at all."""
    if rule is None and query_rule is None:
        return {}, {}
    unlabeled = grouping.unlabeled(queries.images, [*query_paths, queries.root])
    example_groups = None
    query_groups = None
    if rule is not None and query_rule is None:
        # One rule for both may well match only one of the two, which is no mistake.
        example_groups, query_groups = grouping.group_by_rule(rule, examples, unlabeled)
    elif rule is not None:
        [example_groups] = grouping.group_by_rule(rule, examples)
    if query_rule is not None and query_rule != NO_GROUPS:
        [query_groups] = grouping.group_by_rule(query_rule, unlabeled)
    return {"groups": example_groups}, {"groups": query_groups}
