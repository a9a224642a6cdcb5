"""`mct tag`: gives photos any number of labels with a `Tagger`."""

from pathlib import Path
from typing import Annotated

import typer

from mct_tf.cli import options
from mct_tf.cli.options import option
from mct_tf.cli.output.files import check_outputs, check_sorting
from mct_tf.cli.output.tag_outputs import TagOutputs, read_true_labels
from mct_tf.encoders.registry import find_model, saved_kind
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.queries import find_queries, paths_among
from mct_tf.io.inputs.tagged import Tagged, list_tagged
from mct_tf.io.sorting import without_copies
from mct_tf.tagging import tagger as tagging
from mct_tf.tagging.results import DEFAULT_THRESHOLD
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, printable

MODEL_HELP = f"A model with a DINOv2 backbone, or a saved tagger. {options.DEFAULT_MODELS_HELP}"
QUERY_HELP = "The photos to tag: images, folders, zip archives or labels files. They are tagged together."
SUPPORT_HELP = (
    "Your examples: a labels file in which `;` joins a photo's labels, a folder of photos with keywords, or class "
    "folders. Repeat the option to combine several."
)
THRESHOLD_HELP = f"Give a photo the labels whose probability is at least P. The default is {DEFAULT_THRESHOLD}."
SORT_HELP = "Also copy each photo into a subfolder of DIR for each of its labels."
SAVE_HELP = "Also save the tagger, as these photos have refined it, for later use as MODEL or for `mct export`."


def tag(
    query: Annotated[list[Path], option(QUERY_HELP, metavar="PATH...")],
    model: Annotated[str | None, typer.Argument(help=MODEL_HELP, metavar="[MODEL]")] = None,
    support: Annotated[list[Path] | None, option(SUPPORT_HELP, metavar="PATH")] = None,
    label_column: options.LabelColumn = None,
    classes: options.Classes = None,
    no_names: options.NoNames = False,
    threshold: Annotated[float | None, option(THRESHOLD_HELP, metavar="P")] = None,
    group_by: options.GroupBy = None,
    precision: options.Precision = None,
    as_json: options.AsJson = False,
    csv: options.Csv = None,
    report: options.Report = None,
    xmp: options.Xmp = False,
    sort_into: Annotated[Path | None, option(SORT_HELP, metavar="DIR")] = None,
    tidy: options.Tidy = False,
    save: Annotated[Path | None, option(SAVE_HELP, metavar="FILE.mct")] = None,
) -> None:
    """Give each photo any number of labels, from a few examples of each label or from their names."""
    declared = options.declared_classes(classes, no_names)
    model = options.model_for(model, classes)
    is_saved = saved_kind(model) == "tagger"
    if is_saved and (support or declared or no_names):
        raise InputError(f"{model} is a saved tagger, which has its own --support, --classes and --no-names.")
    if not is_saved:
        find_model(model)
    if not is_saved and not support and not declared:
        raise InputError("Give --support with your labeled photos, or the labels' names, as in --classes cat,dog.")
    check_sorting(sort_into, tidy)

    query_paths = paths_among(query)
    examples = Tagged([], [], [])
    if support:
        others = paths_among([*query_paths, sort_into])
        burst_folders = grouping.takes_folders(group_by)
        examples = list_tagged(support, label_column=label_column, others=others, burst_folders=burst_folders)
        progress.say(printable(examples.describe()))
    queries = find_queries(query_paths, with_labels=False)
    queries = without_copies(queries, sort_into, [*query_paths, *paths_among(support)])
    true_labels = read_true_labels(query_paths, label_column)
    check_outputs(csv, report, save, inputs=[*query_paths, *examples.sources])
    progress.say(f"{pluralize(len(queries.images), 'photo')} to tag.")
    example_groups = None
    query_groups = None
    if group_by is not None:
        unlabeled = grouping.unlabeled(queries.images, [*query_paths, queries.root])
        example_groups, query_groups = grouping.group_by_rule(group_by, tagging.for_grouping(examples), unlabeled)

    if is_saved:
        tagger = tagging.Tagger.load(model, threshold=threshold, precision=precision)
    else:
        threshold = DEFAULT_THRESHOLD if threshold is None else threshold
        tagger = tagging.Tagger(model, threshold=threshold, use_names=not no_names, precision=precision)
    if declared:
        tagger.set_classes(declared)
    if support:
        tagging.set_examples(tagger, examples, example_groups, unlabeled=None)
    tags, state = tagging.tag_and_fit(tagger, ImageBatch(list(queries.images), skip_unreadable=True), query_groups)

    outputs = TagOutputs(as_json=as_json, csv=csv, report=report, xmp=xmp, sort_into=sort_into, tidy=tidy)
    outputs.write(tags, queries, true_labels)
    if save is not None:
        tagging.save_state(state, save)
    if tags.skipped:
        raise typer.Exit(options.SOME_SKIPPED)
