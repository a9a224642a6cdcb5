"""The commands of `mct`. Each imports what it needs when it runs, so that `--help` is instant."""

import io
import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import mct_tf
from mct_tf import progress
from mct_tf.cli.options import (
    BALANCE_HELP,
    MODEL_HELP,
    AsJson,
    Balance,
    ClassBalance,
    Config,
    ConfigData,
    Dirichlet,
    Episodes,
    Model,
    Overrides,
    Precision,
    Queries,
    RunData,
    Seed,
    Shots,
    Split,
    Steps,
    Unlabeled,
    Ways,
    option,
)
from mct_tf.cli.quiet import import_tensorflow_quietly
from mct_tf.cli.reports import comparison_report, evaluation_report
from mct_tf.errors import InputError, InputWarning, ServerError
from mct_tf.export.limits import DEFAULT_MAX_IMAGES

SOME_SKIPPED = 3  # An exit status.

app = typer.Typer(
    help="Few-shot image classification with Meta-Confidence Transduction.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(mct_tf.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    pass


@app.command()
def demo(out: Annotated[Path, option("Where to write.", metavar="DIR")] = Path("mct-demo")) -> None:
    """Train, evaluate, export and classify on generated images."""
    import_tensorflow_quietly()
    from mct_tf.cli.demo import run_demo

    run_demo(out)


@app.command()
def train(
    config: Config,
    out: Annotated[Path, option("The run folder.", metavar="RUN")],
    overrides: Overrides = None,
    data: ConfigData = None,
) -> None:
    """Train a model. The same command again resumes."""
    settings = mct_tf.load_config(config, overrides or ())
    import_tensorflow_quietly()
    from mct_tf.model_files import BEST_MODEL

    mct_tf.train(settings, out, data)
    if (best := out.expanduser() / BEST_MODEL).exists():  # A worker may not see the chief's folder.
        print(best)


@app.command()
def evaluate(
    model: Model,
    data: RunData = None,
    split: Split = "test",
    ways: Ways = 5,
    shots: Shots = 1,
    queries: Queries = 15,
    unlabeled: Annotated[int, option("Unlabeled images of each class, which make the one update.")] = 0,
    distractors: Annotated[int, option("Further classes among the unlabeled images.")] = 0,
    labeled_fraction: Annotated[float | None, option("The part of a class that gives support and queries.")] = None,
    episodes: Episodes = 1000,
    dirichlet: Dirichlet = None,
    seed: Seed = 0,
    steps: Steps = None,
    class_balance: Balance = ClassBalance.estimated,
    precision: Precision = None,
    memory: Annotated[
        float | None, option("For embeddings. By default 8, or half of what is free.", metavar="GB")
    ] = None,
    per_episode: Annotated[Path | None, option("Write each episode's results.", metavar="FILE.csv")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure few-shot accuracy on random episodes."""
    import_tensorflow_quietly()
    result = mct_tf.evaluate(
        model,
        data,
        split=split,
        ways=ways,
        shots=shots,
        queries=queries,
        unlabeled=unlabeled,
        distractors=distractors,
        labeled_fraction=labeled_fraction,
        episodes=episodes,
        dirichlet=dirichlet,
        seed=seed,
        steps=steps,
        class_balance=class_balance.value,
        precision=precision,
        memory=memory,
        per_episode=per_episode,
    )
    print(json.dumps(result, indent=2) if as_json else evaluation_report(result))


@app.command()
def compare(
    study: Annotated[str, typer.Argument(help="A YAML file or the name of a shipped study.", metavar="STUDY")],
    config: Config,
    out: Annotated[Path, option("The folder of the runs. Studies that share it share their runs.", metavar="DIR")],
    overrides: Overrides = None,
    data: ConfigData = None,
    split: Split = "test",
    episodes: Episodes = 1000,
    as_json: AsJson = False,
) -> None:
    """Train and evaluate variants of a config, skipping those already done."""
    from mct_tf.study_files import load_study

    variants = load_study(study, config, overrides or ())
    import_tensorflow_quietly()
    from mct_tf import comparison

    results = comparison.compare(variants, out, data, split, episodes)
    print(json.dumps(results, indent=2) if as_json else comparison_report(results))
    if failures := [f"{each['variant']}: {each['error']}" for each in results if "error" in each]:
        raise InputError("\n".join(failures))


@app.command()
def plot(
    model: Model,
    out: Annotated[Path, option("Where to write the PNG files.", metavar="DIR")] = Path("plots"),
    data: RunData = None,
    split: Split = "test",
    ways: Ways = 5,
    shots: Shots = 1,
    queries: Queries = 15,
    episodes: Episodes = 200,
    dirichlet: Dirichlet = None,
    seed: Seed = 0,
    steps: Steps = None,
    class_balance: Balance = ClassBalance.estimated,
) -> None:
    """Draw an episode, the metric's scales, accuracy against updates, and the augmentation."""
    import_tensorflow_quietly()
    from mct_tf import pictures
    from mct_tf.pipelines.episode_shape import EpisodeShape

    shape, balance = EpisodeShape(ways, shots, queries, dirichlet=dirichlet), class_balance.value
    paths = pictures.plot(
        model, out, data, split=split, shape=shape, episodes=episodes, seed=seed, steps=steps, class_balance=balance
    )
    print(*paths, sep="\n")


@app.command()
def predict(
    query: Annotated[Path, option("An image, or a folder of images to classify together.")],
    model: Annotated[str | None, typer.Argument(help=f"{MODEL_HELP} Not with --server.", metavar="[MODEL]")] = None,
    support: Annotated[Path | None, option("One folder of labeled images for each class.", metavar="DIR")] = None,
    unlabeled: Unlabeled = None,
    steps: Steps = None,
    class_balance: Annotated[ClassBalance | None, option(f"{BALANCE_HELP} By default estimated.")] = None,
    precision: Precision = None,
    threshold: Annotated[float, option('Answer "unknown" below this confidence, from 0 to 1.', metavar="P")] = 0.0,
    server: Annotated[
        str | None, option("http://HOST:8501/v1/models/NAME or grpc://HOST:8500/NAME.", metavar="URL")
    ] = None,
    timeout: Annotated[float, option("How long to wait for the server.", metavar="SECONDS")] = 120.0,
    as_json: AsJson = False,
    csv: Annotated[Path | None, option("Also write a table.", metavar="FILE")] = None,
    report: Annotated[Path | None, option("Also write a contact sheet.", metavar="FILE.html")] = None,
) -> None:
    """Label images from a few examples of each class."""
    from mct_tf.cli.answers import Answers
    from mct_tf.pipelines.folders import find_classes, find_images
    from mct_tf.predictions import check_threshold

    classifier: Any
    if (model is None) == (server is None):
        raise InputError("Give either MODEL or --server URL.")
    if support is None and (model is not None or unlabeled is not None):
        raise InputError("Give --support DIR, with one folder of labeled images for each class.")
    check_threshold(threshold, ())  # Its range, before the model takes seconds to load.
    answers = Answers(as_json, csv, report)
    if server is not None:
        if (steps, class_balance, precision) != (None, None, None):
            raise InputError("A served model's --steps, --class-balance and --precision are set by `mct export`.")
        if server.lower().startswith("grpc"):
            import_tensorflow_quietly()
        from mct_tf.export.client import Client

        classifier = Client(server, timeout=timeout)
    else:
        import_tensorflow_quietly()
        balance = (class_balance or ClassBalance.estimated).value
        classifier = mct_tf.Classifier(str(model), steps=steps, class_balance=balance, precision=precision)
    query = query.expanduser()
    examples, queries = find_classes(support.expanduser()) if support else {}, find_images(query)
    check_threshold(threshold, examples)
    if examples:
        classifier.set_support(examples, unlabeled=unlabeled)
    predictions = classifier(queries, skip_unreadable=True).with_threshold(threshold)
    answers.give(predictions, query, examples)
    if predictions.skipped:
        raise typer.Exit(SOME_SKIPPED)


@app.command()
def export(
    model: Model,
    destination: Annotated[Path, typer.Argument(help="The folder of numbered versions.", metavar="DEST")],
    support: Annotated[Path | None, option("Store this support set: a plain classifier.", metavar="DIR")] = None,
    unlabeled: Unlabeled = None,
    steps: Steps = None,
    class_balance: Balance = ClassBalance.estimated,
    precision: Annotated[str, option("float32 or bfloat16.")] = "float32",
    max_images: Annotated[int, option("The most images that one call may hold.")] = DEFAULT_MAX_IMAGES,
) -> None:
    """Write the next version of a SavedModel for TensorFlow Serving."""
    import_tensorflow_quietly()
    from mct_tf.export.exporter import export_model

    version = export_model(
        model,
        destination,
        support=support,
        unlabeled=unlabeled,
        steps=steps,
        class_balance=class_balance.value,
        precision=precision,
        max_images=max_images,
    )
    print(version)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: progress.say(f"Warning: {message}")
        try:
            app(prog_name="mct")
        except (InputError, ServerError) as error:
            progress.say(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
