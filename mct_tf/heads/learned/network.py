"""The confidence network, which mixes the scores of the closed-form classifiers into calibrated logits.

A class's logit is a weighted sum of scores plus a bias, divided by a temperature. The network chooses the weights,
which are called *gains*, the bias and the temperature. It never sees an embedding. All images and all classes share
its layers, so it takes any number of each, in any order.

It has three parts of one form:

    inductive   answers from the examples alone
    update      answers from a batch that holds the image itself
    refined     answers for a new image, from the examples and a separate set of unlabeled images

A part works in three stages:

1. From the features of all classes, it computes each class's gains and bias. They give *provisional logits*.
2. It describes each image by its scores for its likeliest class, their margins over the runner-up, and its scores for
   the unknown class.
3. From that description, it computes the image's own gains, a temperature, the familiarity logit and a hidden state.

The hidden states are averaged over each class, and become features of that class. For an example, stage 2 takes its
true class as the likeliest. That is how the network learns which classifiers get the examples right.

Shapes: Q images, C classes, F scores, G features, H the size of a hidden state, U units, M coordinates. A column C + 1
is the unknown class. Any leading axes, after that of the scores, are separate episodes.
"""

from collections.abc import Mapping
from typing import NamedTuple

from mct_tf.heads.common.logits import Logits
from mct_tf.utils.arrays import Array, xp

# U. The time for each image grows with its square.
UNITS = 64
# H.
HIDDEN_SIZE = 16
# The units of the layer that adjusts the spaces.
SPACE_UNITS = 32
# The number of spaces, and of the features of a principal component. See `spaces.py`.
SPACE_COUNT = 3
COMPONENT_FEATURE_COUNT = 11
# These bound the logarithms of two factors, so that an unusual task cannot blow up a logit.
MAX_LOG_SPACE_ADJUSTMENT = 4.0
MAX_LOG_TEMPERATURE = 2.0
# The outputs are multiplied by this, so that weights of ordinary size give confident answers.
OUTPUT_SCALE = 2.0
# A logarithm of a probability is raised to this floor before the network reads it.
MIN_LOG_PROBABILITY = -12.0


class InputSizes(NamedTuple):
    """How many inputs of each kind a part reads. `features.py` computes them."""

    scores: int
    image_features: int
    class_features: int


INPUT_SIZES = {
    "inductive": InputSizes(scores=11, image_features=8, class_features=20 + 3 * HIDDEN_SIZE),
    "update": InputSizes(scores=19, image_features=8 + 2 * HIDDEN_SIZE, class_features=23 + 3 * HIDDEN_SIZE),
    "refined": InputSizes(scores=15, image_features=8, class_features=23 + 3 * HIDDEN_SIZE),
}


class ClassContext(NamedTuple):
    """The result of stage 1, which all images share."""

    gains: Array  # (F, 1, C + 1)
    bias: Array  # (1, C + 1)
    units: Array  # (C + 1, U): what a class adds to the description of its images.


class Output(NamedTuple):
    """A part's output for some images."""

    logits: Logits
    hidden_state: Array  # (Q, H)


def layer_shapes() -> dict[str, tuple[int, int]]:
    """Returns the numbers of inputs and outputs of each dense layer, by the name under which a file stores it."""
    shapes = {
        "spaces/hidden": (COMPONENT_FEATURE_COUNT, SPACE_UNITS),
        "spaces/output": (SPACE_UNITS, SPACE_COUNT),
    }
    for part, sizes in INPUT_SIZES.items():
        shapes[f"{part}/class_input"] = (sizes.class_features, UNITS)
        shapes[f"{part}/class_hidden"] = (3 * UNITS, UNITS)
        shapes[f"{part}/class_output"] = (UNITS, sizes.scores + 1)
        shapes[f"{part}/class_to_image"] = (UNITS, UNITS)
        shapes[f"{part}/image_input"] = (3 * sizes.scores + 2 + sizes.image_features, UNITS)
        shapes[f"{part}/image_hidden"] = (UNITS, UNITS)
        shapes[f"{part}/image_output"] = (UNITS, sizes.scores + 2 + HIDDEN_SIZE)
    return shapes


class ConfidenceNetwork:
    """The weights of a confidence network, and its forward passes. The module's docstring gives the stages.

    Args:
        weights: The arrays `LAYER/kernel` and `LAYER/bias` for each layer of `layer_shapes`. They are variables while
            the network is being fitted.
    """

    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = dict(weights)

    def adjust_spaces(self, features: Array) -> Array:
        """Returns what to add (3, 1, M) to the logarithms of the spaces' weights, given features (1, M, G)."""
        hidden = xp.tanh(self._dense("spaces/hidden", features))
        adjustments = _bounded(self._dense("spaces/output", hidden), MAX_LOG_SPACE_ADJUSTMENT)
        return xp.moveaxis(adjustments, -1, 0)

    def class_context(self, part: str, class_features: Array) -> ClassContext:
        """Does stage 1, given the features (C + 1, G) of the classes."""
        alone = xp.relu(self._dense(f"{part}/class_input", class_features))
        # Adding zeros repeats the mean and the maximum for every class.
        known = alone[..., :-1, :]
        mean = xp.mean(known, axis=-2, keepdims=True) + xp.zeros_like(alone)
        maximum = xp.max(known, axis=-2, keepdims=True) + xp.zeros_like(alone)
        hidden = xp.relu(self._dense(f"{part}/class_hidden", xp.concat([alone, mean, maximum], axis=-1)))
        output = OUTPUT_SCALE * self._dense(f"{part}/class_output", hidden)
        by_output = xp.moveaxis(output, -1, 0)[..., None, :]
        return ClassContext(gains=by_output[1:], bias=by_output[0], units=self._dense(f"{part}/class_to_image", hidden))

    def answer(self, part: str, context: ClassContext, scores: Array, features: Array, labels: Array = None) -> Output:
        """Does stages 2 and 3.

        Args:
            part: The name of the part.
            context: Its `class_context`.
            scores: The closed-form classifiers' scores (F, Q, C + 1).
            features: The features (Q, G) of the images.
            labels: One-hot rows (Q, C + 1) for the examples among the images, and zeros for the others. None means
                that there are no examples among them.
        """
        provisional = xp.sum(scores * context.gains, axis=0) + context.bias
        log_probabilities = xp.maximum(xp.log_softmax(provisional[..., :-1]), MIN_LOG_PROBABILITY)
        likeliest, runner_up = _likeliest_and_runner_up(xp.stop_gradient(log_probabilities), labels)

        for_likeliest = _expected(scores, likeliest)
        margins = for_likeliest - _expected(scores, runner_up)
        score_summary = xp.concat([for_likeliest, margins, scores[..., -1]], axis=0)
        description = [
            xp.moveaxis(score_summary, 0, -1),
            xp.sum(likeliest[..., :-1] * log_probabilities, axis=-1, keepdims=True) / 2,
            xp.sum(runner_up[..., :-1] * log_probabilities, axis=-1, keepdims=True) / 4 + 1,
            features,
        ]
        hidden = self._dense(f"{part}/image_input", xp.concat(description, axis=-1))
        hidden = xp.relu(hidden + xp.matmul(likeliest, context.units))
        hidden = xp.relu(self._dense(f"{part}/image_hidden", hidden))
        output = self._dense(f"{part}/image_output", hidden)

        temperature = xp.exp(_bounded(output[..., :1], MAX_LOG_TEMPERATURE))
        familiarity = 2 * OUTPUT_SCALE * output[..., 1:2]
        hidden_state = xp.tanh(output[..., 2 : 2 + HIDDEN_SIZE])
        own_gains = xp.moveaxis(OUTPUT_SCALE * output[..., 2 + HIDDEN_SIZE :], -1, 0)[..., None]
        logits = (provisional + xp.sum(scores * own_gains, axis=0)) / temperature
        return Output(logits=Logits(classes=logits[..., :-1], familiarity=familiarity), hidden_state=hidden_state)

    def _dense(self, layer: str, values: Array) -> Array:
        return xp.dense(values, self.weights[f"{layer}/kernel"], self.weights[f"{layer}/bias"])


def with_unknown_class(values: Array) -> Array:
    """Appends to values (Q, C) a column of zeros for the unknown class."""
    return xp.concat([values, xp.zeros_like(values[..., :1])], axis=-1)


def _likeliest_and_runner_up(log_probabilities: Array, labels: Array) -> tuple[Array, Array]:
    """Returns two distributions (Q, C + 1): one over each image's likeliest classes, and one over those after them.

    They are soft, so that the answer does not jump when two classes swap places.
    """
    likeliest = xp.softmax(log_probabilities)
    if labels is not None:
        is_query = 1 - xp.sum(labels, axis=-1, keepdims=True)
        likeliest = labels[..., :-1] + is_query * likeliest
    # Multiplying by the square of (1 - p) moves a clear winner behind the second class. The 1e-4 keeps that finite.
    runner_up = xp.softmax(log_probabilities + 2 * xp.log(1 + 1e-4 - likeliest))
    return with_unknown_class(likeliest), with_unknown_class(runner_up)


def _expected(scores: Array, distribution: Array) -> Array:
    """Returns the means (F, Q) of the scores (F, Q, C + 1) under a distribution (Q, C + 1) over the classes."""
    return xp.sum(scores * distribution, axis=-1)


def _bounded(values: Array, limit: float) -> Array:
    """Returns the values squeezed between minus and plus the limit. Small ones hardly change."""
    return limit * xp.tanh(values / limit)
