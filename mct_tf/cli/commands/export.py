"""`mct export`: writes a SavedModel for a server, or an ONNX file."""

from pathlib import Path
from typing import Annotated

import typer

from mct_tf.cli import options
from mct_tf.cli.options import option
from mct_tf.export.limits import DEFAULT_MAX_IMAGES
from mct_tf.io.inputs.grouping import Groups, group_by_rule
from mct_tf.io.inputs.queries import paths_among
from mct_tf.io.inputs.support import join_support
from mct_tf.utils.tensorflow_import import import_tensorflow

Destination = Annotated[
    Path,
    typer.Argument(help="The folder that gets the next numbered version, or FILE.onnx for ONNX.", metavar="DEST"),
]
StoredSupport = Annotated[
    list[Path] | None,
    option(
        "Store these labeled examples in the export, so that a request needs only the images to classify. Give a "
        "folder with one subfolder for each class, a labels file, or a zip archive. Repeat it to combine several.",
        metavar="PATH",
    ),
]
UnlabeledFolders = Annotated[
    list[Path] | None,
    option("Refine the stored classes once with these unlabeled images. Repeat it to combine several.", metavar="DIR"),
]
Precision = Annotated[str, option("The number format: float32, or bfloat16 for a server whose CPU supports it.")]
MaxImages = Annotated[int, option("The most images that one request to a SavedModel may hold.", metavar="N")]
Format = Annotated[str, option("savedmodel for a server, or onnx for one file. onnx needs --support or --classes.")]


def export(
    model: options.Model,
    destination: Destination,
    support: StoredSupport = None,
    label_column: options.LabelColumn = None,
    classes: options.Classes = None,
    no_names: options.NoNames = False,
    unlabeled: UnlabeledFolders = None,
    steps: options.Steps = None,
    method: options.Method = None,
    class_balance: options.OptionalBalance = None,
    unknown: options.Unknown = False,
    false_alarms: options.FalseAlarms = None,
    threshold: options.Threshold = 0.0,
    group_by: options.GroupBy = None,
    precision: Precision = "float32",
    max_images: MaxImages = DEFAULT_MAX_IMAGES,
    format: Format = "savedmodel",
) -> None:
    """Export a model as a SavedModel for a server, or as an ONNX file.

    `mct serve` and TensorFlow Serving both serve the SavedModel. With --support or --classes, or if MODEL is a saved
    classifier, the export stores its classes. Otherwise each request must bring its own labeled examples. MODEL may
    also be a saved inspector or tagger.
    """
    class_balance_name = options.class_balance_from(method, class_balance)
    examples = join_support(support or [], paths_among(unlabeled), group_by=group_by, label_column=label_column)
    declared_classes = options.declared_classes(classes, no_names)
    groups: Groups | None = group_by
    if group_by is not None and support:
        # A rule may name a column of the labels file, so it is applied here, where that file is still known.
        groups = group_by_rule(group_by, examples)[0]

    # TensorFlow takes seconds to import, so mistakes in the files above are reported first.
    import_tensorflow()
    from mct_tf.export import export_model

    written_path = export_model(
        model,
        destination,
        support=examples.by_class or None,
        classes=declared_classes or None,
        use_names=not no_names,
        unlabeled=_unlabeled_images(unlabeled),
        steps=steps,
        class_balance=class_balance_name,
        unknown=True if unknown else None,  # Without the flag, a saved classifier keeps its own setting.
        false_alarms=false_alarms,
        threshold=threshold,
        groups=groups,
        precision=precision,
        max_images=max_images,
        format=format,
    )
    print(written_path)


def _unlabeled_images(paths: list[Path] | None) -> Path | list[Path] | None:
    """Returns the values of `--unlabeled` as a Python caller would give them: nothing, one path, or a list."""
    if not paths:
        return None
    return paths[0] if len(paths) == 1 else paths
