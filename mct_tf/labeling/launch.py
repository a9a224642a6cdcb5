"""The function `label`, which does what the command `mct label` does."""

import contextlib
import os
import sys
import threading
import time
import webbrowser
from collections.abc import Sequence
from pathlib import Path

from mct_tf.encoders.registry import find_model
from mct_tf.io.inputs.queries import paths_among
from mct_tf.labeling.job import Arguments, Job
from mct_tf.labeling.server import serving
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, printable

PathLike = str | os.PathLike[str]
# A signal interrupts the sleep, but a notebook's stop button may take effect only between two sleeps.
SLEEP_SECONDS = 0.5


def label(
    query: PathLike | Sequence[PathLike],
    model: PathLike | None = None,
    *,
    labels: PathLike | None = None,
    support: PathLike | Sequence[PathLike] | None = None,
    label_column: str | None = None,
    classes: str | None = None,
    use_names: bool = True,
    group_by: str | None = None,
    port: int = 0,
    open_browser: bool = True,
    cache: bool = True,
) -> Path:
    """Serves a local page on which you label photos, until you interrupt it with Ctrl-C.

    The page suggests the photos that are most worth labeling, and shows the predictions for all others. Each label is
    saved at once. The page's address is printed to standard output.

    Example:
        labels_file = mct_tf.label("photos")
        classifier = mct_tf.Classifier().set_support(labels_file)

    Args:
        query: The photos to label: one or several images, folders or zip archives.
        model: A model's name, a run folder or a `.keras` file. The default is the default model for photos, or the
            default model for text if `classes` is given or the last run used that.
        labels: The CSV file for the labels. If it exists, you go on from its labels. The default is `labels.csv` in
            the photos' folder.
        support: Examples that are labeled already: class folders, labels files, or zip archives of either. They are
            never changed.
        label_column: The column that holds the labels in a labels file of `support`.
        classes: Class names that need no examples, as a list with commas such as `"cat,dog=a puppy"`, or the path of
            a text file with one on each line.
        use_names: Whether a model that reads text uses the class names as well as the labeled photos.
        group_by: The rule that says which frames form a burst, as for `--group-by`.
        port: The port on 127.0.0.1. With 0, a free one is chosen.
        open_browser: Whether to open the page in the web browser.
        cache: Whether to keep the embeddings and thumbnails on disk for the next run.

    Returns:
        The path of the labels file. It does not exist if no photo has ever been labeled.

    Raises:
        InputError: If the model, the photos, the support set, the labels file or the port cannot be used.
        KeyboardInterrupt: If you interrupt it while the photos are still being embedded.
    """
    if model is not None:
        find_model(model)  # A misspelled name should fail before the page opens.
    arguments = Arguments(
        model=None if model is None else os.fspath(model),
        query=paths_among(query),
        support=paths_among(support),
        labels=None if labels is None else Path(labels),
        cache=cache,
        use_names=use_names,
        group_by=group_by,
        classes=classes,
        label_column=label_column,
    )
    if not arguments.query:
        raise InputError("`query` must be the path of the photos to label, or a list of such paths.")
    if label_column is not None and not arguments.support:
        raise InputError("--label-column names a column of the labels file in --support. Give --support too.")

    job = Job(arguments)
    with serving(job, port) as address:
        count = pluralize(len(job.listing.photos), "photo")
        progress.say(printable(f"{count}. Labels go to {job.store.path}. Open this page:"))
        print(address, flush=True)
        if open_browser and _has_screen():
            # Some browsers keep `open` from returning until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        job.embed()
        with contextlib.suppress(KeyboardInterrupt):
            progress.say("Ready. Each label is saved at once. Press Ctrl-C to stop.")
            _wait_for_interrupt()
    return job.store.path


def _wait_for_interrupt() -> None:
    while True:
        time.sleep(SLEEP_SECONDS)


def _has_screen() -> bool:
    """Returns whether a graphical browser can open. Without one, Python would start a text browser in the terminal."""
    if sys.platform != "linux":
        return True
    return any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
