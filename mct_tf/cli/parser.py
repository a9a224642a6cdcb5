"""Joins the commands into one Typer application.

A command that needs TensorFlow or Flask imports it only when it runs, so that `--help` and cached runs start quickly.
"""

from typing import Annotated

import typer

import mct_tf
from mct_tf.cli.commands.cache import cache
from mct_tf.cli.commands.check import check
from mct_tf.cli.commands.compare import compare
from mct_tf.cli.commands.demo import demo
from mct_tf.cli.commands.embed import embed
from mct_tf.cli.commands.evaluate import evaluate
from mct_tf.cli.commands.export import export
from mct_tf.cli.commands.inspect import inspect
from mct_tf.cli.commands.label import label
from mct_tf.cli.commands.plot import plot
from mct_tf.cli.commands.predict import predict
from mct_tf.cli.commands.search import search
from mct_tf.cli.commands.serve import serve
from mct_tf.cli.commands.tag import tag
from mct_tf.cli.commands.train import train
from mct_tf.cli.commands.upgrade import upgrade
from mct_tf.cli.options import SeveralQueries

# `mct --help` lists the commands in this order.
COMMANDS = (
    label,
    check,
    predict,
    tag,
    inspect,
    search,
    embed,
    export,
    serve,
    demo,
    train,
    evaluate,
    compare,
    plot,
    upgrade,
    cache,
)
COMMANDS_WITH_QUERIES = (label, predict, tag, inspect, search, embed)

app = typer.Typer(
    help="Classify images from a few labeled examples, with Meta-Confidence Transduction.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(mct_tf.__version__)
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    pass


for command in COMMANDS:
    command_class = SeveralQueries if command in COMMANDS_WITH_QUERIES else None
    app.command(cls=command_class)(command)
