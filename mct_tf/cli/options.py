"""The arguments and options that several commands share.

Each name below is a type annotation from which Typer makes an option and its line in `--help`.
"""

import contextlib
import enum
import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mct_tf.encoders.registry import NAMED_MODELS, find_model, saved_kind
from mct_tf.heads import methods
from mct_tf.io.inputs.class_names import read_class_names
from mct_tf.pretrained.table import DEFAULT_MODEL, TEXT_MODEL
from mct_tf.utils.errors import InputError

# The exit status of a command that finished, but had to leave out images that it could not read.
SOME_SKIPPED = 3
# These options take all the paths that follow them, so that a shell pattern such as *.jpg works.
OPTIONS_WITH_SEVERAL_PATHS = ("--query", "--like", "--good", "--bad")


class MethodName(enum.StrEnum):
    learned = "learned"
    paper = "paper"


class ClassBalance(enum.StrEnum):
    estimated = "estimated"
    uniform = "uniform"


def option(help: str, *names: str, metavar: str | None = None) -> Any:
    """Returns a Typer option. Without `names`, its flag is made from the parameter's name."""
    return typer.Option(*names, help=help, metavar=metavar)


# The model.
MODEL_HELP = f"The model: {', '.join(NAMED_MODELS)}, a run folder, a .keras file or a pretrained checkpoint."
DEFAULT_MODELS_HELP = f"The default is {DEFAULT_MODEL}, or {TEXT_MODEL} if you give class names or search words."
Model = Annotated[str, typer.Argument(help=MODEL_HELP, metavar="MODEL")]
ModelForWords = Annotated[str | None, typer.Argument(help=f"{MODEL_HELP} {DEFAULT_MODELS_HELP}", metavar="[MODEL]")]
Precision = Annotated[
    str | None, option("The number format that the model computes in: auto, float32, float16 or bfloat16.")
]
NoCache = Annotated[bool, option("Do not read or write the cache of embeddings.", "--no-cache")]

# The labeled examples and the classes.
SUPPORT_HELP = (
    "Your labeled examples: a folder with one subfolder for each class, a labels file, a folder of photos with "
    "keywords, or a zip archive of those. Repeat the option to combine several."
)
Support = Annotated[list[Path] | None, option(SUPPORT_HELP, metavar="PATH")]
LabelColumn = Annotated[
    str | None,
    option(
        "The column of a labels file that holds the labels, if several could. `keywords` takes the photos' keywords "
        "even in subfolders, and `keywords:Birds` only those below Birds.",
        metavar="NAME",
    ),
]
Classes = Annotated[
    str | None,
    option(
        "Class names, which need no examples: a list such as cat,dog, or a text file with one name on each line. "
        "With NAME=DESCRIPTION, the model reads the description in place of the name.",
        metavar="NAMES",
    ),
]
NoNames = Annotated[bool, option("Use only the example images, even if the model can read class names.", "--no-names")]
GroupBy = Annotated[
    str | None,
    option(
        "Treat the frames of a burst as one photo. RULE says which frames belong together: `folder` (each subfolder), "
        "`time` (taken seconds apart), a column of the labels file, or a regular expression for the file name, "
        "such as '(.*)_'.",
        metavar="RULE",
    ),
]
Unlabeled = Annotated[
    Path | None,
    option("Refine the classes once with these unlabeled images, and then classify each query alone.", metavar="DIR"),
]

# The inference.
Method = Annotated[
    MethodName | None,
    option(
        "How the queries refine the classes. `learned`, the default, suits any mix of classes. `paper` is the paper's "
        "Algorithm 2, which assumes that the classes are about equally common."
    ),
]
BALANCE_HELP = "The older spelling of --method: `estimated` means learned, and `uniform` means paper."
OptionalBalance = Annotated[ClassBalance | None, option(BALANCE_HELP)]
Steps = Annotated[
    int | None,
    option(
        "How often the queries refine the classes. With 0, each query is classified alone. The pretrained models "
        "use 10.",
        metavar="T",
    ),
]
Threshold = Annotated[float, option('Answer "unknown" when the confidence is below P, from 0 to 1.', metavar="P")]
Unknown = Annotated[bool, option('Answer "unknown" for images that look like none of the classes.', "--unknown")]
FalseAlarms = Annotated[
    float | None,
    option(
        "Like --unknown, with the cut-off set from your examples. With 0.05, about 5% of the images that do belong to "
        "a class are wrongly rejected. It needs at least 1/P examples.",
        metavar="P",
    ),
]

# The output.
Report = Annotated[Path | None, option("Also write a web page that shows the photos.", metavar="FILE.html")]
CSV_HELP = "Also write every answer to this CSV file. A terminal then shows only a summary."
Csv = Annotated[Path | None, option(CSV_HELP, metavar="FILE")]
Xmp = Annotated[
    bool, option("Also write the answers as keywords into XMP sidecars. The photos are not changed.", "--xmp")
]
Tidy = Annotated[
    bool,
    option("With --sort-into, remove the copies that an earlier run with --tidy put under another label.", "--tidy"),
]
AsJson = Annotated[bool, option("Print the results as JSON.", "--json")]

# Training and evaluation.
Config = Annotated[str, typer.Argument(help="A YAML file, or the name of a shipped config.", metavar="CONFIG")]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(help="Changes to the config, such as train.episodes=1000.", metavar="[KEY=VALUE]..."),
]
DATA_HELP = "The data set: class folders, a labels file, a zip archive, a benchmark's files, or tfds:NAME."
ConfigData = Annotated[Path | None, option(f"{DATA_HELP} The default is the one in the config.")]
RunData = Annotated[Path | None, option(f"{DATA_HELP} The default is the one that the run was trained on.")]
Split = Annotated[str, option("The part of the data set to use: train, val, test or all.")]
Ways = Annotated[int, option("The number of classes in an episode.")]
Shots = Annotated[int, option("The number of labeled images of each class in an episode.")]
Queries = Annotated[int, option("The number of queries of each class in an episode.")]
Episodes = Annotated[int, option("The number of episodes to evaluate.")]
Dirichlet = Annotated[
    float | None,
    option(
        "Make the classes unequally common among the queries, with shares from a Dirichlet distribution. "
        "A smaller A is more unequal; papers use 2.",
        metavar="A",
    ),
]
Seed = Annotated[int, option("The random seed that chooses the episodes.")]


def class_balance_from(method: MethodName | None, class_balance: ClassBalance | None) -> str | None:
    """Returns "estimated" or "uniform" for `--method` and `--class-balance`, or None if neither is given."""
    return methods.class_balance_from(method, class_balance)


def model_for(model: str | None, words: str | None) -> str:
    """Returns the MODEL argument or its default, which must read text if the command was given `words`."""
    if model is not None:
        return model
    return DEFAULT_MODEL if words is None else TEXT_MODEL


def declared_classes(classes: str | None, no_names: bool) -> dict[str, str | None]:
    """Returns the class names of `--classes`, each with its description or None."""
    if classes is None:
        return {}
    if no_names:
        raise InputError("--classes gives names, and --no-names ignores them. Leave out one or the other.")
    return read_class_names(classes)


class SeveralQueries(TyperCommand):
    """A command whose `--query` and similar options take all the paths that follow them.

    Click allows an option only a fixed number of values, so `--query a b` is rewritten to `--query a --query b`.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rewritten: list[str] = []
        open_option = None  # The option that further paths belong to.
        previous = ""
        for argument in args:
            is_first_value = previous in OPTIONS_WITH_SEVERAL_PATHS
            if argument.startswith("-") and not is_first_value:
                flag = argument.partition("=")[0]
                open_option = flag if flag in OPTIONS_WITH_SEVERAL_PATHS else None
            elif open_option and not is_first_value and not _is_model(argument):
                rewritten.append(open_option)
            rewritten.append(argument)
            previous = argument
        return super().parse_args(ctx, rewritten)


def _is_model(argument: str) -> bool:
    """Returns whether an argument names a model. MODEL may follow the paths of `--query`."""
    with contextlib.suppress(InputError):
        return bool(saved_kind(argument) or find_model(argument))
    return False


def with_data_options(overrides: list[str] | None, **values: str | None) -> list[str]:
    """Returns the overrides of a config, and then one for each given option that stands for a key in `data`."""
    # An override's value is read as YAML. JSON's quoting keeps a number or a regular expression a plain string.
    added = [
        f"data.{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items() if value is not None
    ]
    return [*(overrides or ()), *added]
