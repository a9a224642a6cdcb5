"""The three spaces in which images are compared. Each gives its own weight to every principal component.

With the weights g of a space, the inner product of two images' coordinates a and b is the sum of `g * a * b`.

    plain      All components weigh the same.
    whitened   Components with much variance are damped, since they often show pose or lighting.
    denoised   Components with little variance are damped as well, since they often show only noise.

Those are the starting points. The network adjusts each weight, by the component's variance and the size of the task.

Shapes: N reference images, Q images, C classes, M coordinates. A first axis of 3 runs over the spaces. Any other
leading axes are separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.similarity import saturate
from mct_tf.heads.learned.components import Components
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.utils.arrays import Array, xp

# A component's whitened weight is  1 / (share + WHITENING_RIDGE + WHITENING_RIDGE_OF_ONE_IMAGE / N).
WHITENING_RIDGE = 1 / 200
WHITENING_RIDGE_OF_ONE_IMAGE = 0.5
# Denoising favours the components whose share of the variance is about this divided by the number of classes.
DENOISING_PEAK = 0.3
# Added to a share of the variance before its logarithm is taken.
MIN_SHARE = 3e-4
# Few images say little about the noise, so  MIN_SQUARED_NOISE + SQUARED_NOISE_OF_ONE_IMAGE / N^2  joins its square.
MIN_SQUARED_NOISE = 1e-3
SQUARED_NOISE_OF_ONE_IMAGE = 0.3


class Spaces(NamedTuple):
    """The spaces of one reference set."""

    weights: Array  # (3, 1, M). They are scaled so that the set's images have a mean squared length of about 1.
    noise: Array  # (3, 1, 1): the standard deviation of the cosine between two of the set's images.

    def squared_norms(self, coordinates: Array) -> Array:
        """Returns the squared lengths (3, Q, 1) of coordinates (Q, M)."""
        return xp.matmul(coordinates * coordinates, self.weights, transpose_b=True)


def size_features(components: Components, class_count: Array) -> list[Array]:
    """Returns features that describe the numbers of images and classes. Each broadcasts to (1, 1)."""
    return [
        2 * saturate(components.count, halfway=10) - 1,
        2 * saturate(components.count, halfway=100) - 1,
        2 * saturate(components.count, halfway=1000),
        2 / class_count,
        2 * saturate(class_count, halfway=10) - 1,
        2 * saturate(class_count, halfway=60),
    ]


def weigh_components(network: ConfidenceNetwork, components: Components, shots: Array) -> Spaces:
    """Returns the spaces of a reference set, given the total weight (1, C) of each class's examples."""
    class_count = xp.float_size(shots, -1)
    example_count = xp.sum(shots, axis=-1, keepdims=True)
    shares = components.shares
    log_shares = xp.log(shares + MIN_SHARE)
    whitened = -xp.log(shares + WHITENING_RIDGE + WHITENING_RIDGE_OF_ONE_IMAGE / components.count)
    denoised = log_shares - 2 * xp.log(shares + DENOISING_PEAK / class_count)
    starting_log_weights = xp.stack([xp.zeros_like(shares), whitened, denoised])

    # This is one over the number of components that really vary.
    concentration = xp.squared_norm(shares)
    features = [
        log_shares / 2 + 2,
        xp.log(shares / concentration + 0.1),
        xp.log(concentration) / 2 + 1,
        2 * example_count / components.count - 1,
        4 * saturate(example_count / class_count, halfway=4) - 2,
        *size_features(components, class_count),
    ]
    weights = xp.exp(starting_log_weights + network.adjust_spaces(xp.stack_features(features)))
    weights /= xp.sum(weights * shares, axis=-1, keepdims=True)

    # The mean squared cosine over all pairs is the sum of the squared shares. N images span only N - 1 directions,
    # which makes that sum at least 1 / (N - 1) even if their cosines do not vary at all.
    squared_noise = xp.relu(xp.squared_norm(weights * shares) - 1 / xp.maximum(components.count - 1, 1.0))
    squared_noise += MIN_SQUARED_NOISE + SQUARED_NOISE_OF_ONE_IMAGE / (components.count * components.count)
    return Spaces(weights=weights, noise=xp.sqrt(squared_noise))
