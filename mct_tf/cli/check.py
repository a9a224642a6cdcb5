"""`mct check`: how good the labeled images are."""

import json
from pathlib import Path
from typing import Annotated

from mct_tf.cli.common.options import SUPPORT_HELP, AsJson, DefaultModel, NoCache, option
from mct_tf.cli.common.quiet import import_tensorflow_quietly
from mct_tf.models.finding import DEFAULT_MODEL, find_model
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, name_some, printable


def check(
    support: Annotated[list[Path], option(SUPPORT_HELP, metavar="PATH")],
    model: DefaultModel = DEFAULT_MODEL,
    as_json: AsJson = False,
    report: Annotated[Path | None, option("Also write a page with the photos.", metavar="FILE.html")] = None,
    no_cache: NoCache = False,
) -> None:
    """Measure labeled images against each other, and find wrong labels and duplicates."""
    import numpy as np

    from mct_tf.cli.output.answers import check_outputs, write
    from mct_tf.cli.output.findings import findings_of, findings_page, findings_text
    from mct_tf.pipelines.images.batch import ImageBatch
    from mct_tf.pipelines.images.thumbnails import Thumbnails
    from mct_tf.pipelines.labels.examples import find_examples

    find_model(model)
    examples = find_examples(support)
    check_outputs(report, inputs=examples.sources)
    progress.say(printable(examples.describe()))
    classes = sorted(examples.by_class)
    if len(classes) < 2:
        raise InputError(f"There is only one class, {name_some(classes)}, so no label can be wrong. Label another.")
    files = [file for name in classes for file in examples.by_class[name]]
    labels = np.repeat(np.arange(len(classes)), [len(examples.by_class[name]) for name in classes])

    import_tensorflow_quietly()
    from mct_tf.classify.classifier import Classifier, pool_of
    from mct_tf.evaluation.duplicates import duplicate_pairs, signature
    from mct_tf.evaluation.label_check import check_labels

    thumbnails = Thumbnails(cache=not no_cache)
    pool = pool_of(Classifier(model, cache=not no_cache), ImageBatch(list(map(thumbnails.watch, files))))
    pictures = thumbnails.of(files)
    signatures = []
    for picture in map(pictures.__getitem__, files):
        if isinstance(picture, InputError):
            raise picture
        signatures.append(signature(picture))
    result = check_labels(pool, labels, duplicate_pairs(pool.points, np.stack(signatures), labels))
    findings = findings_of(result, classes, files)
    print(json.dumps(findings, indent=2) if as_json else findings_text(findings))
    if report:
        write(report, findings_page(findings, pictures))
