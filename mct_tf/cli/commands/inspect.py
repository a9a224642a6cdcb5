"""`mct inspect`: finds defects with an `Inspector`."""

from pathlib import Path
from typing import Annotated

import typer

from mct_tf.cli import options
from mct_tf.cli.options import option
from mct_tf.cli.output.files import check_output_folder, check_outputs, check_sorting
from mct_tf.encoders.registry import find_model, saved_kind
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.masks import find_masks_among
from mct_tf.io.inputs.queries import QueryFiles, find_queries, paths_among
from mct_tf.io.sorting import without_copies
from mct_tf.pretrained.table import DEFAULT_MODEL
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, short_list

MODEL_HELP = f"A model with a DINOv2 backbone, or a saved inspector. The default is {DEFAULT_MODEL}."
GOOD_HELP = "Photos of good parts, at least two and better eight: a folder, a zip archive or files."
BAD_HELP = "A few photos of defective parts, which set the threshold. Subfolders name the kinds of defect."
QUERY_HELP = "The photos to inspect: images, folders or zip archives."
FALSE_ALARMS_HELP = "The share of good parts to reject. The default is 0.05, unless --bad sets the threshold."
SIZE_HELP = "The resolution: photos keep their shape, and get as many pixels as a square of this side. Default: 336."
TURNED_HELP = "Good parts may lie at any angle. Fitting then takes eight times as long."
GROUP_HELP = (
    "Which photos show the same part: `folder`, `time`, a column of a labels file, or a regular expression for the "
    "file name, such as '(.*)_'. A part is defective if any of its photos is."
)
MAPS_HELP = "Also write each photo's heat map into DIR, as a grey PNG of the photo's size. 128 is the threshold."
SORT_HELP = "Also copy each photo into DIR/good or DIR/defective."
SAVE_HELP = "Also save the inspector, for later use as MODEL or for `mct export`."


def inspect(
    model: Annotated[str, typer.Argument(help=MODEL_HELP, metavar="[MODEL]", show_default=False)] = DEFAULT_MODEL,
    good: Annotated[list[Path] | None, option(GOOD_HELP, metavar="PATH...")] = None,
    bad: Annotated[list[Path] | None, option(BAD_HELP, metavar="PATH...")] = None,
    query: Annotated[list[Path] | None, option(QUERY_HELP, metavar="PATH...")] = None,
    false_alarms: Annotated[float | None, option(FALSE_ALARMS_HELP, metavar="P")] = None,
    size: Annotated[int | None, option(SIZE_HELP, metavar="PX")] = None,
    turned: Annotated[bool, option(TURNED_HELP, "--turned")] = False,
    group_by: Annotated[str | None, option(GROUP_HELP, metavar="RULE")] = None,
    precision: options.Precision = None,
    as_json: options.AsJson = False,
    csv: options.Csv = None,
    report: options.Report = None,
    maps: Annotated[Path | None, option(MAPS_HELP, metavar="DIR")] = None,
    sort_into: Annotated[Path | None, option(SORT_HELP, metavar="DIR")] = None,
    tidy: options.Tidy = False,
    save: Annotated[Path | None, option(SAVE_HELP, metavar="FILE.mct")] = None,
) -> None:
    """Find defects from a few photos of good parts, and show where they are."""
    # These import SciPy, which would slow down the start of every other command.
    from mct_tf.cli.output.inspection_outputs import InspectionOutputs, describe_threshold
    from mct_tf.inspection.examples import list_examples
    from mct_tf.inspection.inspector import Inspector, fit_to

    is_saved = saved_kind(model) == "inspector"
    if is_saved and (good or bad or size is not None or turned):
        raise InputError(f"{model} is a saved inspector, which has its own --good, --bad, --size and --turned.")
    if not is_saved:
        find_model(model)
    if not is_saved and not good:
        raise InputError("Give --good with a folder of photos of good parts.")
    if not query and (save is None or as_json or csv or report or maps or sort_into):
        raise InputError("Give --query with the photos to inspect. Only --save works without it.")
    inputs = paths_among([*(good or []), *(bad or []), *(query or [])])
    check_outputs(csv, report, save, inputs=inputs)
    check_sorting(sort_into, tidy)
    _check_maps_folder(maps, inputs)

    examples = list_examples(good, bad or None, groups=None) if good else None
    queries = _find_photos(paths_among(query), [sort_into, maps], inputs) if query else None
    good_groups = None
    query_groups = None
    if group_by is not None:
        # One rule for both may well match only one of the two, which is no mistake.
        good_groups, query_groups = grouping.group_by_rule(
            group_by,
            grouping.unlabeled(examples.good if examples else [], paths_among(good)),
            grouping.unlabeled(queries.images if queries else [], paths_among(query)),
        )

    if examples is None:
        inspector = Inspector.load(model, false_alarms=false_alarms, precision=precision)
    else:
        inspector = Inspector(model, size=size, false_alarms=false_alarms, turned=turned, precision=precision)
        fit_to(inspector, examples._replace(good_groups=good_groups or examples.good_groups))
    progress.say(describe_threshold(inspector))
    if save is not None:
        inspector.save(save.expanduser())
    if queries is None:
        return

    progress.say(f"{pluralize(len(queries.images), 'photo')} to inspect.")
    inspections = inspector(queries.images, groups=query_groups, skip_unreadable=True)
    example_files = paths_among([*examples.good, *examples.bad]) if examples else []
    outputs = InspectionOutputs(as_json=as_json, csv=csv, report=report, maps=maps, sort_into=sort_into, tidy=tidy)
    outputs.write(inspector, inspections, queries, example_files)
    if inspections.skipped:
        raise typer.Exit(options.SOME_SKIPPED)


def _check_maps_folder(maps: Path | None, inputs: list[Path]) -> None:
    """Keeps the maps, which replace earlier files, away from the photos."""
    check_output_folder(maps)
    if maps is None:
        return
    folder = maps.expanduser().resolve()
    if any(path.resolve().is_relative_to(folder) for path in inputs):
        raise InputError(f"--maps {maps} holds some of the photos. Give the maps a folder of their own.")


def _find_photos(paths: list[Path], output_folders: list[Path | None], inputs: list[Path]) -> QueryFiles:
    """Returns the queries without any masks, and without what an earlier run wrote into the output folders."""
    queries = find_queries(paths)
    for folder in output_folders:
        queries = without_copies(queries, folder, inputs)
    masks = find_masks_among(queries.images)
    if len(masks) == len(queries.images):
        raise InputError(f"There are only masks in {short_list(paths)}. Give the photos themselves.")
    if masks:
        progress.say(f"Passing over {pluralize(len(masks), 'mask')} among the photos.")
    return queries._replace(images=[image for image in queries.images if image not in masks])
