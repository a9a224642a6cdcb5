"""Measures what class names are worth, beside examples and alone, on folders of class folders.

    python benchmarks/names.py FOLDER [FOLDER ...] [--unnamed FOLDER ...] [--parts examples alone some unknown search]

    examples   every class has examples, and the names are real, meaningless or wrong
    alone      no class has examples
    some       three of five classes have one example
    unknown    no class has examples, and a third of the queries are out of distribution (OOD)
    search     the precision of a search for each class's name

All figures are percentages. Embeddings go through the cache, so a stopped run resumes.
"""

import argparse
import functools
from collections.abc import Callable, Collection
from pathlib import Path

import mct_tf  # isort: skip  # noqa: F401  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
from trials import Figures, load_network, mean_of, print_row, values_of

from mct_tf.classify.class_names import seem_to_fit
from mct_tf.encoders.encoder import Encoder
from mct_tf.evaluation.statistics import aurocs
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, Answer
from mct_tf.heads.named.head import Names
from mct_tf.heads.named.network import NameNetwork
from mct_tf.heads.named.prior import name_logits
from mct_tf.heads.settings import HeadSettings
from mct_tf.pretrained.table import TEXT_MODEL
from mct_tf.training.names.sources import NamedSet, embed_named_sets

PARTS = ("examples", "alone", "some", "unknown", "search")
MIXES = ("balanced", "Dirichlet(2)", "one class")
# The literature's standard episodes.
WAYS = 5
QUERIES_PER_CLASS = 15
# In the part `some`, this many classes have an example.
CLASSES_WITH_EXAMPLES = 3
# The part `unknown` has one class fewer, so that a set of five still has one to supply the OOD queries.
KNOWN_WAYS = WAYS - 1
OOD_QUERIES = KNOWN_WAYS * QUERIES_PER_CLASS // 2
# About as many results of a search as a user sees at once.
TOP_RESULTS = 10

# The rows of some images of each class.
RowsByClass = list[np.ndarray]


class NameTrials:
    """Each public method draws one episode from an image set, and returns its figures."""

    def __init__(self, model: str, name_network: NameNetwork, meaningless_names: np.ndarray) -> None:
        self._model = Encoder(model, precision=None, cache=True).description
        self._confidence_network = load_network(self._model, file=None)
        self._name_network = name_network
        self._meaningless_names = meaningless_names

    def examples(self, images: NamedSet, generator: np.random.Generator, shots: int) -> Figures:
        names, classes = shuffled_classes(images, generator, WAYS)
        support = [rows[:shots] for rows in classes]
        queries = [rows[shots : shots + QUERIES_PER_CLASS] for rows in classes]
        names_by_kind = {
            "real": names,
            "meaningless": self._meaningless_names[: len(names)],
            "all wrong": np.roll(names, 1, axis=0),
            "two swapped": names[[1, 0, *range(2, len(names))]],
        }
        answers = {}
        for kind, vectors in names_by_kind.items():
            answers[kind] = self._answer(images.embeddings, vectors, support, queries)
        without_names = percent_right(self._answer(images.embeddings, None, support, queries).probabilities, queries)

        figures = {
            "names off": without_names,
            "names on": percent_right(answers["real"].probabilities, queries),
            "confidence": mean_confidence(answers["real"]),
        }
        for kind, answer in answers.items():
            figures[f"gain, {kind}"] = percent_right(answer.probabilities, queries) - without_names
        return figures

    def alone(self, images: NamedSet, generator: np.random.Generator, mix: str) -> Figures:
        names, classes = shuffled_classes(images, generator)
        counts = query_counts(generator, len(classes), mix)
        queries = [rows[:count] for rows, count in zip(classes, counts, strict=True)]
        answer = self._answer(images.embeddings, names, [], queries)
        by_logits = percent_right(name_logits(images.embeddings[:, np.concatenate(queries)], names), queries)
        by_head = percent_right(answer.probabilities, queries)
        return {
            "argmax": by_logits,
            "refined": by_head,
            "gain": by_head - by_logits,
            "confidence": mean_confidence(answer),
            "batches with a warning": 0 if seem_to_fit(answer) else 100,
        }

    def some(self, images: NamedSet, generator: np.random.Generator) -> Figures:
        names, classes = shuffled_classes(images, generator, WAYS)
        support = [rows[:1] for rows in classes[:CLASSES_WITH_EXAMPLES]]
        queries = [rows[1 : 1 + QUERIES_PER_CLASS] for rows in classes]
        names_alone = self._answer(images.embeddings, names, [], queries)
        with_examples = self._answer(images.embeddings, names, support, queries)
        return {
            "names alone": percent_right(names_alone.probabilities, queries),
            "with examples": percent_right(with_examples.probabilities, queries),
            "confidence": mean_confidence(with_examples),
        }

    def unknown(self, images: NamedSet, generator: np.random.Generator, ood_set: NamedSet | None = None) -> Figures:
        """The OOD queries come from `ood_set` or, without one, from the set's other classes."""
        names, classes = shuffled_classes(images, generator)
        names = names[:KNOWN_WAYS]
        known_rows = np.concatenate([rows[:QUERIES_PER_CLASS] for rows in classes[:KNOWN_WAYS]])
        if ood_set is None:
            ood_candidates = images.embeddings[:, np.concatenate(classes[KNOWN_WAYS:])]
        else:
            ood_candidates = ood_set.embeddings
        ood_queries = generator.permutation(ood_candidates, axis=1)[:, :OOD_QUERIES]
        queries = np.concatenate([images.embeddings[:, known_rows], ood_queries], axis=1)
        is_known = np.arange(queries.shape[1]) < len(known_rows)

        def auroc(scores: np.ndarray) -> float:
            return 100 * aurocs(scores[None, is_known], scores[None, ~is_known])[0]

        familiarity = self._answer(queries, names, [], [np.arange(len(is_known))]).familiarity
        is_rejected = familiarity < FAMILIARITY_THRESHOLD
        return {
            "AUROC of the largest logit": auroc(name_logits(queries, names).max(axis=1)),
            "AUROC of the familiarity": auroc(familiarity),
            "OOD queries rejected": 100 * is_rejected[~is_known].mean(),
            "others rejected": 100 * is_rejected[is_known].mean(),
        }

    def _answer(
        self, embeddings: np.ndarray, name_vectors: np.ndarray | None, support: RowsByClass, queries: RowsByClass
    ) -> Answer:
        """Classifies the queries. If `support` has fewer classes than there are names, it has the first ones."""
        ways = len(support)
        names = None
        if name_vectors is not None:
            ways = len(name_vectors)
            names = Names(vectors=name_vectors, has_examples=np.arange(ways) < len(support), network=self._name_network)
        head = HeadSettings(self._model.steps).head(self._model.metric, self._confidence_network, names)
        support_rows = np.concatenate(support) if support else np.arange(0)
        fitted = head.fit(embeddings[:, support_rows], labels_of(support), ways)
        return head.predict_transductive(fitted, embeddings[:, np.concatenate(queries)])


def shuffled_classes(
    images: NamedSet, generator: np.random.Generator, ways: int | None = None
) -> tuple[np.ndarray, RowsByClass]:
    """Returns the names and the shuffled rows of `ways` random classes, or by default of all classes."""
    labels = generator.permutation(len(images.names))[:ways]
    classes = [generator.permutation(np.flatnonzero(images.labels == label)) for label in labels]
    return images.names[labels], classes


def query_counts(generator: np.random.Generator, ways: int, mix: str) -> np.ndarray:
    """Returns the number of queries that each class should have in a mix."""
    total = QUERIES_PER_CLASS * ways
    if mix == "Dirichlet(2)":
        return generator.multinomial(total, generator.dirichlet([2] * ways))
    if mix == "one class":
        return np.where(np.arange(ways) == 0, total, 0)
    return np.full(ways, QUERIES_PER_CLASS)


def labels_of(classes: RowsByClass) -> np.ndarray:
    sizes = np.array([len(rows) for rows in classes], int)
    return np.repeat(np.arange(len(classes)), sizes)


def percent_right(scores: np.ndarray, queries: RowsByClass) -> float:
    return 100 * np.mean(scores.argmax(axis=1) == labels_of(queries))


def mean_confidence(answer: Answer) -> float:
    return 100 * answer.probabilities.max(axis=1).mean()


def search_precisions(images: NamedSet) -> list[Figures]:
    """Returns, for each class, the share of its images among the best matches for its name."""
    precisions = []
    for label, logits in enumerate(name_logits(images.embeddings, images.names).T):
        best_rows = np.argsort(-logits)[:TOP_RESULTS]
        precisions.append({f"precision at {TOP_RESULTS}": 100 * np.mean(images.labels[best_rows] == label)})
    return precisions


def print_table(title: str, episodes_by_folder: dict[str, list[Figures]], outside_mean: Collection[str]) -> None:
    """Prints a row for each folder, and then the mean of those that are not in `outside_mean`."""
    first_episodes = next(iter(episodes_by_folder.values()))
    columns = list(first_episodes[0])

    def cells(folders: list[str]) -> list[str]:
        row = []
        for column in columns:
            row.append(mean_of(values_of(episodes_by_folder[folder], column) for folder in folders))
        return row

    print()
    print_row(title, *columns)
    for folder in episodes_by_folder:
        print_row(folder, *cells([folder]))
    print_row("Mean", *cells([folder for folder in episodes_by_folder if folder not in outside_mean]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+")
    parser.add_argument(
        "--unnamed", nargs="+", default=[], help="Folders with meaningless names. Only `examples` averages them in."
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--model", default=TEXT_MODEL)
    parser.add_argument("--network", type=Path, help="A network for names to use in place of the shipped one.")
    parser.add_argument("--episodes", type=int, default=500)
    arguments = parser.parse_args()

    unnamed = arguments.unnamed
    folders = arguments.folders + unnamed
    sets, meaningless_names = embed_named_sets(arguments.model, folders, precision=None)
    network_bytes = arguments.network.read_bytes() if arguments.network else None
    trials = NameTrials(arguments.model, NameNetwork.from_bytes(network_bytes), meaningless_names)

    def run(trial: Callable[[NamedSet, np.random.Generator], Figures]) -> dict[str, list[Figures]]:
        episodes_by_folder = {}
        for index, folder in enumerate(folders):
            generators = [np.random.default_rng([index, seed]) for seed in range(arguments.episodes)]
            episodes_by_folder[folder] = [trial(sets[index], generator) for generator in generators]
        return episodes_by_folder

    def unknown_from_previous_set(images: NamedSet, generator: np.random.Generator) -> Figures:
        index = [image_set is images for image_set in sets].index(True)
        return trials.unknown(images, generator, ood_set=sets[index - 1])

    if "examples" in arguments.parts:
        for shots in (1, 5):
            print_table(f"{shots}-shot", run(functools.partial(trials.examples, shots=shots)), outside_mean=())
    if "alone" in arguments.parts:
        for mix in MIXES:
            print_table(f"Names alone, {mix}", run(functools.partial(trials.alone, mix=mix)), unnamed)
    if "some" in arguments.parts:
        print_table("One example for three of five classes", run(trials.some), unnamed)
    if "unknown" in arguments.parts:
        print_table("OOD queries of the set's other classes", run(trials.unknown), unnamed)
        print_table("OOD queries of another set", run(unknown_from_previous_set), unnamed)
    if "search" in arguments.parts:
        print_table("Search by name", dict(zip(folders, map(search_precisions, sets), strict=True)), unnamed)


if __name__ == "__main__":
    main()
