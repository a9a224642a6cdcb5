"""The closed-form classifiers that compare an image with the classes' weighted means.

- *Cosine*: the cosine with the class's mean, seen from the centre of the reference set.
- *Nearest mean*: the log ratio of the distances to the centre and to that mean.
- *Inner product* with the class's sum. In the whitened space, that approximates ridge regression of the class weights.

An image of the reference set must not confirm its own class. So `leave_out` removes it from the class sums and from
the centre, without summing anything again. The principal components and the spaces still include it.

Shapes: N reference images, Q images, C columns of class weights, M coordinates. A first axis of 3 runs over the spaces.
Any other leading axes are separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.similarity import as_row, inner_products, sum_rows
from mct_tf.heads.learned.spaces import Spaces
from mct_tf.utils.arrays import Array, xp

# Added to a squared distance before its logarithm or root is taken. Two unrelated images are at about 2.
MIN_SQUARED_DISTANCE = 0.02
# Added to a class's total weight. It puts the mean of an empty class at the centre of the reference set.
MIN_MASS = 0.05
# A class that holds nearly all images has its mean at the centre, and so has no direction. Adding this share of its
# total weight to the squared length of its sum makes the cosines fade to zero instead.
COSINE_DAMPING = 0.01
# A score is measured in units of this many times the noise, which brings it to a range of about 1.
NOISES_PER_UNIT = 3


class ClassSums(NamedTuple):
    """The weighted sum of each class's coordinates."""

    mass: Array  # (1, C): the total weight.
    weighted: Array  # (3, C, M): the sums times the weights of each space.
    squared_norms: Array  # (3, 1, C)


class Comparison(NamedTuple):
    """The inner products of images and class sums."""

    products: Array  # (3, Q, C)
    image_squares: Array  # (3, Q, 1)
    class_squares: Array  # (3, Q, C) or (3, 1, C)
    mass: Array  # (Q, C) or (1, C)


def sum_classes(spaces: Spaces, coordinates: Array, weights: Array) -> ClassSums:
    """Sums a reference set's coordinates (N, M) at their class weights (N, C)."""
    sums = xp.matmul(weights, coordinates, transpose_a=True)
    weighted = spaces.weights * sums
    squared_norms = xp.sum(weighted * sums, axis=-1, keepdims=True)
    return ClassSums(mass=sum_rows(weights), weighted=weighted, squared_norms=as_row(squared_norms))


def compare(sums: ClassSums, coordinates: Array, squared_norms: Array) -> Comparison:
    """Compares images (Q, M), whose squared lengths (3, Q, 1) are given, with the class sums."""
    return Comparison(
        products=inner_products(coordinates, sums.weighted),
        image_squares=squared_norms,
        class_squares=sums.squared_norms,
        mass=sums.mass,
    )


def leave_out(included: Comparison, own_weights: Array, count: Array) -> Comparison:
    """Returns the comparison as it would be if each image were not one of the reference set's `count` images.

    Let an image x have the weight w in a sum t, and let m be the weight of the other images in it. Without x, the
    centre moves by `-x / (N - 1)`, so all coordinates gain `x / (N - 1)`. Then x becomes `x N / (N - 1)`, and

        t  becomes  t - r x,   where  r = w - m / (N - 1).

    The products follow from  x.(t - r x) = x.t - r |x|^2  and  |t - r x|^2 = |t|^2 - r (x.t + x.(t - r x)).
    """
    other_count = xp.maximum(count - 1, 1.0)
    mass = xp.relu(included.mass - own_weights)
    removed = own_weights - mass / other_count
    products = included.products - removed * included.image_squares
    stretch = count / other_count
    return Comparison(
        products=stretch * products,
        image_squares=stretch * stretch * included.image_squares,
        class_squares=xp.relu(included.class_squares - removed * (included.products + products)),
        mass=mass,
    )


def cosine_scores(comparison: Comparison, spaces: Spaces) -> Array:
    """Returns the cosines (3, Q, C) between the images and the classes, in units of the noise."""
    damping = COSINE_DAMPING * comparison.mass + MIN_MASS
    return comparison.products * _image_scale(comparison, spaces) * xp.rsqrt(comparison.class_squares + damping)


def nearest_mean_scores(comparison: Comparison, spaces: Spaces) -> Array:
    """Returns how much nearer (3, Q, C) each image is to a class's mean than to the centre, in units of the noise."""
    inverse_mass = 1 / (comparison.mass + MIN_MASS)
    # For an image x and a mean u:  |x - u|^2 = |x|^2 + (|u|^2 - 2 x.u).
    change = (comparison.class_squares * inverse_mass - 2 * comparison.products) * inverse_mass
    to_centre = comparison.image_squares + MIN_SQUARED_DISTANCE
    ratio = xp.maximum(1 + change / to_centre, MIN_SQUARED_DISTANCE / to_centre)
    return xp.log(ratio) * (-0.5 / NOISES_PER_UNIT / spaces.noise)


def product_scores(comparison: Comparison, spaces: Spaces, sums: ClassSums) -> Array:
    """Returns the inner products (3, Q, C) with the class sums, on about the scale of `cosine_scores`."""
    typical_square = xp.mean(sums.squared_norms + COSINE_DAMPING * sums.mass, axis=-1, keepdims=True)
    return comparison.products * (_image_scale(comparison, spaces) * xp.rsqrt(typical_square + MIN_MASS))


def _image_scale(comparison: Comparison, spaces: Spaces) -> Array:
    """Returns the factors (3, Q, 1) that divide a product by the image's length and by the unit of the scores."""
    return xp.rsqrt(comparison.image_squares + MIN_SQUARED_DISTANCE) / (NOISES_PER_UNIT * spaces.noise)
