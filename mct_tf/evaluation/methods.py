"""The methods that one evaluation compares, and how they all answer one episode.

A method is either a *head*, which is this package's "learned" or "paper", or a published *baseline*. The code that
builds a head knows those two by their class balances, "estimated" and "uniform". A query's *familiarity* is the
probability that it belongs to any of the classes. With `unknown`, unfamiliar queries do not update the prototypes.

Shapes: V views, S support images, Q queries, U unlabeled images, C classes, T prototype updates, K the length of an
embedding.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.heads.baselines.baseline import Baseline
from mct_tf.heads.baselines.registry import BASELINES, tuned_baseline
from mct_tf.heads.confidence import network_of_model
from mct_tf.heads.interface import Head
from mct_tf.heads.methods import CLASS_BALANCE_OF_METHOD, DEFAULT_CLASS_BALANCE, class_balance_from
from mct_tf.heads.metrics import Metric
from mct_tf.heads.paper import PaperHead
from mct_tf.heads.settings import HeadSettings, check_class_balance
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.unit_vectors import normalize_embeddings
from mct_tf.utils.errors import InputError

METHOD_NAMES = (*CLASS_BALANCE_OF_METHOD, *BASELINES)
# Every evaluation also runs Algorithm 2 exactly as published, under this name. The method "paper" is the same head,
# unless `unknown` changes it.
ALGORITHM_2 = "algorithm 2"


class HeadParts(NamedTuple):
    """What the heads are made of.

    Attributes:
        metric: The model's distance between embeddings.
        own_confidence: The weights of the model's own confidence network as text, or None for the general one.
        steps: The number of prototype updates.
    """

    metric: Metric
    own_confidence: str | None
    steps: int

    def head(self, class_balance: str, unknown: bool = False) -> Head:
        """Returns the head that a `Classifier` with these settings would use."""
        settings = HeadSettings(self.steps, class_balance, unknown)
        if class_balance == "uniform" and not unknown:
            # `settings.head` would attach the learned head for its familiarity. Nothing here reads that, and
            # TensorFlow would be slow to trace it.
            return PaperHead(self.metric, settings.steps)
        return settings.head(self.metric, network_of_model(self.own_confidence))


class EpisodeAnswers(NamedTuple):
    """The methods' answers for one episode."""

    probabilities: dict[str, Array]  # (T + 1, Q, C), by the name of the method. For a baseline, T is 0.
    familiarity: Array  # (Q,), or None if it was not asked for.


class Methods(NamedTuple):
    """The heads and the baselines that answer every episode.

    Attributes:
        heads: The heads by name.
        fitting_head: Fits each episode's support set, once for all the heads. If any head needs the learned head's
            statistics of the support set, this head must compute them.
        familiarity_steps: If given, each query also gets the familiarity that `fitting_head` gives after this many
            updates.
        baselines: The baselines by name.
    """

    heads: Mapping[str, Head]
    fitting_head: Head
    familiarity_steps: int | None = None
    baselines: Mapping[str, Baseline] = {}

    def run_heads(self, support: Array, support_labels: Array, queries: Array, unlabeled: Array) -> EpisodeAnswers:
        """Runs every head on arrays or tensors: embeddings (V, S, K), (V, Q, K), and (V, U, K) or None."""
        fitted = self.fitting_head.fit(support, support_labels, xp.max(support_labels) + 1)
        probabilities = {name: head.by_update(fitted, queries, unlabeled) for name, head in self.heads.items()}
        familiarity = None
        if self.familiarity_steps is not None:
            familiarity = self.fitting_head.familiarity(fitted, queries, self.familiarity_steps)
        return EpisodeAnswers(probabilities=probabilities, familiarity=familiarity)

    def run_baselines(
        self, support: np.ndarray, support_labels: np.ndarray, queries: np.ndarray, map_length: int
    ) -> dict[str, np.ndarray]:
        """Returns each baseline's probabilities (1, Q, C), given embeddings (V, S, K) and (V, Q, K).

        The baselines get the same unit vectors as the learned head. Those are made from the feature map, which is the
        first `map_length` values of an embedding.
        """
        if not self.baselines:
            return {}
        support_vectors = normalize_embeddings(support[..., :map_length])
        query_vectors = normalize_embeddings(queries[..., :map_length])
        return {
            name: baseline.predict(support_vectors, support_labels, query_vectors)[None]
            for name, baseline in self.baselines.items()
        }


def method_names(method: str | Iterable[str] | None, class_balance: str | None) -> list[str]:
    """Returns the distinct methods that the two arguments ask for, in their order.

    Raises:
        InputError: If a method is not known, or if `class_balance` contradicts the methods.
    """
    given = [method] if isinstance(method, str) else method or ()
    names = list(dict.fromkeys(map(str, given)))
    for name in names:
        if name not in METHOD_NAMES:
            raise InputError(f"method must be one of {', '.join(METHOD_NAMES)}. Received: {name!r}")
    if not names:
        wanted = DEFAULT_CLASS_BALANCE if class_balance is None else class_balance
        check_class_balance(wanted)
        return [name for name, balance in CLASS_BALANCE_OF_METHOD.items() if balance == wanted]
    if class_balance is not None:
        if len(names) > 1 or names[0] in BASELINES:
            raise InputError("The class balance is an older spelling of the method, so give only the methods.")
        class_balance_from(names[0], class_balance)  # This raises if the two contradict each other.
    return names


def check_methods_apply(names: Sequence[str], shape: EpisodeShape, steps: int | None, unknown: bool) -> None:
    """Raises an `InputError` for a setting that the named methods would ignore."""
    baselines = [name for name in names if name in BASELINES]
    if baselines and shape.unlabeled:
        raise InputError(f"{baselines[0]} takes no unlabeled images. Only the methods learned and paper do.")
    has_only_baselines = len(baselines) == len(names)
    if has_only_baselines and (steps is not None or unknown):
        raise InputError("steps and unknown apply only to the methods learned and paper. Leave them out.")


def build_methods(names: Sequence[str], parts: HeadParts, shape: EpisodeShape, unknown: bool) -> Methods:
    """Returns `ALGORITHM_2` and the named methods. "paper" is left out if it is the same head as `ALGORITHM_2`."""
    heads = {ALGORITHM_2: parts.head("uniform")}
    if "paper" in names and unknown:
        heads["paper"] = parts.head("uniform", unknown=True)
    if "learned" in names:
        heads["learned"] = parts.head("estimated", unknown=unknown)

    if "paper" in heads and "learned" in heads:
        raise InputError("With unknown, give either the method learned or the method paper, not both.")
    if "learned" in heads:
        fitting_head = heads["learned"]
    elif "paper" in heads:
        fitting_head = heads["paper"]
    elif shape.outsiders:
        # Outsiders, the queries of other classes, are found by their familiarity. Algorithm 2 has none of its own.
        fitting_head = parts.head("estimated")
    else:
        fitting_head = heads[ALGORITHM_2]

    familiarity_steps = None
    if shape.outsiders:
        # If there are unlabeled images, only they update the prototypes, and the queries do not.
        familiarity_steps = 0 if shape.unlabeled else parts.steps
    baselines = {name: tuned_baseline(name, shape.shots) for name in names if name in BASELINES}
    return Methods(heads=heads, fitting_head=fitting_head, familiarity_steps=familiarity_steps, baselines=baselines)
