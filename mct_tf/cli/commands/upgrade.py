"""`mct upgrade`: moves a saved classifier or a model of an earlier release to the present learned head."""

from pathlib import Path
from typing import Annotated

import typer

from mct_tf.classify import upgrading
from mct_tf.cli.options import option
from mct_tf.utils import progress

SOURCE_HELP = "A saved classifier, a .keras file or a run folder. It is not changed."
OUT_HELP = "The new file: a .mct file for a classifier, or a .keras file for a model."
UNLABELED_HELP = "The unlabeled photos that refined the saved classifier, if any did."


def upgrade(
    source: Annotated[str, typer.Argument(help=SOURCE_HELP, metavar="SOURCE")],
    out: Annotated[Path, option(OUT_HELP, metavar="FILE")],
    unlabeled: Annotated[Path | None, option(UNLABELED_HELP, metavar="PATH")] = None,
) -> None:
    """Move a saved classifier or a model of an earlier release to the present head.

    Files of earlier releases keep giving their own answers. The copy has the same examples and weights, but uses the
    learned head of this release.
    """
    if not upgrading.upgrade(source, out, unlabeled=unlabeled):
        progress.say(f"{source} already uses the present head.")
    print(out)
