"""The commands of `mct`. Each imports what it needs when it runs, so that `--help` is instant."""

import enum
import io
import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import mct_tf
from mct_tf import progress
from mct_tf.cli.quiet import import_tensorflow_quietly
from mct_tf.cli.reports import evaluation_report, predictions_report
from mct_tf.errors import InputError, InputWarning, ServerError
from mct_tf.export.limits import DEFAULT_MAX_IMAGES

app = typer.Typer(
    help="Few-shot image classification with Meta-Confidence Transduction.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class ClassBalance(enum.StrEnum):
    estimated = "estimated"
    uniform = "uniform"


def option(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


MODEL_HELP = "A run folder or a .keras file."
BALANCE_HELP = "estimated infers the classes' shares of the queries; uniform is the paper's Algorithm 2."
Model = Annotated[str, typer.Argument(help=MODEL_HELP, metavar="MODEL")]
Balance = Annotated[ClassBalance, option(BALANCE_HELP)]
Steps = Annotated[int | None, option("Prototype updates. By default the model's own.", metavar="T")]
Precision = Annotated[str | None, option("auto, float32, float16 or bfloat16. By default the model's own.")]
AsJson = Annotated[bool, option("Print JSON.", "--json")]
Unlabeled = Annotated[Path | None, option("Unlabeled images that refine the prototypes once.", metavar="DIR")]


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
    config: Annotated[str, typer.Argument(help="A YAML file or the name of a shipped config.", metavar="CONFIG")],
    out: Annotated[Path, option("The run folder.", metavar="RUN")],
    overrides: Annotated[
        list[str] | None, typer.Argument(help="Such as train.episodes=1000.", metavar="[KEY=VALUE]...")
    ] = None,
    data: Annotated[Path | None, option("A folder of class folders. By default the config's data.")] = None,
) -> None:
    """Train a model. The same command again resumes."""
    settings = mct_tf.load_config(config, overrides or ())
    import_tensorflow_quietly()
    from mct_tf.model_files import find_model_file

    mct_tf.train(settings, out, data)
    print(find_model_file(out))


@app.command()
def evaluate(
    model: Model,
    data: Annotated[Path | None, option("A folder of class folders. By default the run's data.")] = None,
    split: Annotated[str, option("train, val, test or all.")] = "test",
    ways: Annotated[int, option("Classes in an episode.")] = 5,
    shots: Annotated[int, option("Support images of each class.")] = 1,
    queries: Annotated[int, option("Queries of each class.")] = 15,
    episodes: Annotated[int, option("How many episodes.")] = 1000,
    dirichlet: Annotated[float | None, option("Draw unequal class shares of the queries.", metavar="A")] = None,
    seed: Annotated[int, option("Chooses the episodes.")] = 0,
    steps: Steps = None,
    class_balance: Balance = ClassBalance.estimated,
    precision: Precision = None,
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
        episodes=episodes,
        dirichlet=dirichlet,
        seed=seed,
        steps=steps,
        class_balance=class_balance.value,
        precision=precision,
    )
    print(json.dumps(result, indent=2) if as_json else evaluation_report(result))


@app.command()
def predict(
    query: Annotated[Path, option("An image, or a folder of images to classify together.")],
    model: Annotated[str | None, typer.Argument(help=f"{MODEL_HELP} Not with --server.", metavar="[MODEL]")] = None,
    support: Annotated[Path | None, option("One folder of labeled images for each class.", metavar="DIR")] = None,
    unlabeled: Unlabeled = None,
    steps: Steps = None,
    class_balance: Annotated[ClassBalance | None, option(f"{BALANCE_HELP} By default estimated.")] = None,
    precision: Precision = None,
    server: Annotated[
        str | None, option("http://HOST:8501/v1/models/NAME or grpc://HOST:8500/NAME.", metavar="URL")
    ] = None,
    timeout: Annotated[float, option("How long to wait for the server.", metavar="SECONDS")] = 120.0,
    as_json: AsJson = False,
) -> None:
    """Label images from a few examples of each class."""
    classifier: Any
    if (model is None) == (server is None):
        raise InputError("Give either MODEL or --server URL.")
    if support is None and (model is not None or unlabeled is not None):
        raise InputError("Give --support DIR, with one folder of labeled images for each class.")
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
    if support is not None:
        classifier.set_support(support, unlabeled=unlabeled)
    predictions = classifier(query)
    print(json.dumps(predictions.records(), indent=2) if as_json else predictions_report(predictions))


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
