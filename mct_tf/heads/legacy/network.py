"""The confidence network of earlier releases, which turns the features of a query and a class into logits.

It reads similarities and counts, never an embedding, so one set of weights serves every model. All pairs of a query
and a class share the weights, and the classes meet only in maxima and sums. It therefore takes any number of queries
and classes, in any order.

The network has three parts of one form. Their names and those of their dense layers are keys of the stored file.

    support     gives the inductive logits, from the examples alone
    batch       corrects them in an update, from the other queries
    unlabeled   corrects them from prototypes that unlabeled images have refined

For the features x of one pair, a part computes:

    first        = relu(read(x) + context)                        only `batch` has a context
    pooled       = the maximum of `first` over the query's classes
    second       = relu(weigh(first) + rivals(pooled))
    class logit  = 2 (answer(second) + direct(x))
    hidden state = tanh(note(second))                             `unlabeled` lacks this line and the next two
    expected     = the mean of `second` over the classes, weighted by their probabilities
    familiarity  = 2 familiar(relu(overall([pooled, expected])))  a logit

The later parts read the hidden state of `support` as further features. The hidden states of an update are averaged
into a *class state*, from which the layers `recall` and `compare` make the context of the next update.

Shapes: Q queries, C classes, F features, H the size of a hidden state, U units. Any leading axes are separate episodes.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from mct_tf.heads.common.logits import Logits
from mct_tf.heads.legacy import network_file
from mct_tf.heads.legacy.inductive_features import PairFeatures
from mct_tf.heads.legacy.query_batch import FixedFeatures
from mct_tf.heads.legacy.support_statistics import ClassFeatures
from mct_tf.heads.legacy.unlabeled_features import UnlabeledFeatures
from mct_tf.heads.legacy.update_features import AnswerFeatures, UpdateFeatures
from mct_tf.utils.arrays import Array, xp

# The inductive logits are this many times the feature `metric`, plus the network's correction.
METRIC_WEIGHT = 5

# The features that each part reads, in order, before any hidden state.
FEATURE_NAMES = {
    "support": PairFeatures._fields + ClassFeatures._fields,
    "batch": UpdateFeatures._fields + AnswerFeatures._fields + FixedFeatures._fields,
    "unlabeled": UnlabeledFeatures._fields,
}


class NetworkOutput(NamedTuple):
    """The output of the part `support` or `batch`."""

    logits: Logits
    hidden_state: Array  # (Q, C, H)


class _ClassScores(NamedTuple):
    """A part's class logits, and the activations from which its other outputs are computed."""

    logits: Array  # (Q, C)
    pooled: Array  # (Q, U)
    second: Array  # (Q, C, U)


def layer_shapes(width: int, hidden_size: int) -> dict[str, tuple[int, int]]:
    """Returns the numbers of inputs and outputs of each dense layer. Files of version 1 rely on this order."""
    units_by_part = {"support": 3 * width // 2, "batch": width, "unlabeled": width // 2}
    shapes = {}
    for part, units in units_by_part.items():
        inputs = len(FEATURE_NAMES[part])
        if part != "support":
            inputs += hidden_size
        shapes[f"{part}/read"] = (inputs, units)
        shapes[f"{part}/rivals"] = (units, units)
        shapes[f"{part}/weigh"] = (units, units)
        shapes[f"{part}/answer"] = (units, 1)
        shapes[f"{part}/direct"] = (inputs, 1)
        if part != "unlabeled":
            shapes[f"{part}/note"] = (units, hidden_size)
            shapes[f"{part}/overall"] = (2 * units, units)
            shapes[f"{part}/familiar"] = (units, 1)
    shapes["recall"] = (2 * hidden_size, width)
    shapes["compare"] = (3 * width, width)
    return shapes


class LegacyNetwork:
    """The weights of a confidence network, and its forward passes. The module's docstring gives the formulas.

    Attributes:
        layers: The weights, by the name of their layer.
        width: The number of units of the part `batch`.
        hidden_size: The size H of a hidden state.
    """

    def __init__(self, layers: network_file.Layers) -> None:
        self.layers = layers
        self.width = layers["batch/read"].bias.shape[0]
        self.hidden_size = layers["batch/note"].bias.shape[0]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], version: int) -> Self:
        """Returns the network in an opened file. Raises `KeyError` or `ValueError` if the file is damaged."""
        # The names of the layers do not depend on their sizes.
        layer_names = list(layer_shapes(width=0, hidden_size=0))
        network = cls(network_file.read_layers(arrays, version, layer_names, FEATURE_NAMES))
        for name, (inputs, outputs) in layer_shapes(network.width, network.hidden_size).items():
            layer = network.layers[name]
            if layer.kernel.shape != (inputs, outputs) or layer.bias.shape != (outputs,):
                raise ValueError(f"its layer {name} has the wrong shape")
        return network

    def to_bytes(self) -> bytes:
        """Returns the network as an .npz file."""
        return network_file.to_bytes(self.layers, FEATURE_NAMES)

    def inductive(self, features: Array) -> NetworkOutput:
        """Runs the part `support` on the `inductive_features` (Q, C, F), and returns the inductive logits."""
        output = self._run_part("support", features, context=0.0)
        class_logits = output.logits.classes + METRIC_WEIGHT * features[..., 0]
        return output._replace(logits=output.logits._replace(classes=class_logits))

    def class_context(self, class_state: Array) -> Array:
        """Returns the context (C, U) of an update, from the class state (C, 2 H) that the previous update left."""
        per_class = xp.relu(self._dense("recall", class_state))
        # Adding zeros repeats the mean and the maximum for every class.
        mean = xp.mean(per_class, axis=-2, keepdims=True) + xp.zeros_like(per_class)
        maximum = xp.max(per_class, axis=-2, keepdims=True) + xp.zeros_like(per_class)
        return self._dense("compare", xp.concat([per_class, mean, maximum], axis=-1))

    def update(self, features: Array, context: Array) -> NetworkOutput:
        """Runs the part `batch` on features (Q, C, F + H), and returns a correction to the inductive logits."""
        return self._run_part("batch", features, context)

    def unlabeled_correction(self, features: Array) -> Array:
        """Runs the part `unlabeled` on features (Q, C, F + H), and returns a correction (Q, C) to the class logits."""
        return self._score_classes("unlabeled", features, context=0.0).logits

    def _run_part(self, part: str, features: Array, context: Array) -> NetworkOutput:
        """Computes all outputs of a part from its features (Q, C, F)."""
        scores = self._score_classes(part, features, context)
        probabilities = xp.stop_gradient(xp.softmax(scores.logits))
        expected = xp.sum(scores.second * probabilities[..., None], axis=-2)
        summary = xp.relu(self._dense(f"{part}/overall", xp.concat([scores.pooled, expected], axis=-1)))
        familiarity = 2 * self._dense(f"{part}/familiar", summary)
        return NetworkOutput(
            logits=Logits(classes=scores.logits, familiarity=familiarity),
            hidden_state=xp.tanh(self._dense(f"{part}/note", scores.second)),
        )

    def _score_classes(self, part: str, features: Array, context: Array) -> _ClassScores:
        """Computes the class logits of a part from its features (Q, C, F)."""
        # These are the head's largest arrays, so the additions are done in place.
        first = self._dense(f"{part}/read", features)
        first += context
        first = xp.relu(first)
        pooled = xp.max(first, axis=-2)
        second = self._dense(f"{part}/weigh", first)
        second += self._dense(f"{part}/rivals", pooled)[..., None, :]
        second = xp.relu(second)
        logits = self._dense(f"{part}/answer", second) + self._dense(f"{part}/direct", features)
        return _ClassScores(logits=2 * logits[..., 0], pooled=pooled, second=second)

    def _dense(self, name: str, values: Array) -> Array:
        layer = self.layers[name]
        return xp.dense(values, layer.kernel, layer.bias)
