"""The principal components of a reference set, which give every image coordinates on a common scale.

The reference set's mean is subtracted, and the result is divided by the set's spread. So the coordinates stay the same
if the normalized embeddings are all shifted or scaled alike, and so does everything that is computed from them.

Shapes: N reference images, Q other images, D the length of a normalized embedding, M = min(N, D) + 1 coordinates. Any
leading axes are separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.similarity import inner_products, mean_row, sum_rows
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.unit_vectors import project_large_batch

# A single image has no spread, so a typical cosine distance between two images of a class stands in for it.
VARIANCE_OF_ONE_IMAGE = 0.4
# Added to the variance. If all images are alike, this keeps rounding errors from being magnified into answers.
MIN_VARIANCE = 1e-4
# Added to an eigenvalue before an axis is divided by its root. An axis without any variance then becomes zero.
MIN_EIGENVALUE = 1e-6


class Components(NamedTuple):
    """The principal components of a reference set."""

    count: Array  # (1, 1): N.
    centre: Array  # (1, D): the mean of the reference set.
    variance: Array  # (1, 1): the mean cosine distance between two of its images.
    axes: Array  # (M - 1, D): the components. Each has length 1, or may have 0 if it has no variance.
    shares: Array  # (1, M): each coordinate's share of the variance.

    def coordinates(self, vectors: Array) -> Array:
        """Returns the coordinates (Q, M) of normalized embeddings (Q, D).

        The last coordinate is the length of what the components leave over. It is 0 for the reference set's own images.
        """
        centred = vectors - self.centre
        along = inner_products(centred, self.axes)
        left_over = xp.relu(xp.squared_norm(centred) - xp.squared_norm(along))
        return xp.concat([along, xp.sqrt(left_over)], axis=-1) / xp.sqrt(self.variance)


def principal_components(vectors: Array) -> tuple[Components, Array]:
    """Returns the components of normalized embeddings (N, D), and the embeddings' coordinates (N, M).

    A NumPy array may be overwritten, which saves a copy of a large batch.
    """
    standardized = project_large_batch(vectors)
    centre = mean_row(standardized)
    standardized -= centre
    total = sum_rows(xp.squared_norm(standardized))
    count = xp.float_size(vectors, -2) + xp.zeros_like(total)
    degrees_of_freedom = xp.maximum(count - 1, 1.0)
    variance = xp.where(count > 1, MIN_VARIANCE + total / degrees_of_freedom, VARIANCE_OF_ONE_IMAGE)
    standardized /= xp.sqrt(variance)

    eigenvalues, axes = _decompose(standardized)
    shares = eigenvalues / degrees_of_freedom
    # The shares add up to nearly 1, unless the images are all alike. Only then does the last coordinate get a share,
    # because the slight shortfall depends on the model's scale of cosines.
    left_over_share = xp.relu(1 - 2 * xp.sum(shares, axis=-1, keepdims=True))
    components = Components(
        count=count,
        centre=centre,
        variance=variance,
        axes=axes,
        shares=xp.concat([shares, left_over_share], axis=-1),
    )
    axes_and_zero = xp.concat([axes, xp.zeros_like(centre)], axis=-2)
    return components, xp.matmul(standardized, xp.matrix_transpose(axes_and_zero))


def _decompose(rows: Array) -> tuple[Array, Array]:
    """Returns the largest min(N, D) eigenvalues of X'X as a row, and its eigenvectors as rows, given X (N, D)."""

    def by_covariance() -> tuple[Array, Array]:
        covariance = xp.astype(xp.matmul(rows, rows, transpose_a=True), "float64")
        eigenvalues, columns = xp.eigh(covariance)
        return eigenvalues, xp.matrix_transpose(columns)

    def by_gram_matrix() -> tuple[Array, Array]:
        # If u is an eigenvector of the smaller matrix X X', then X'u is one of X'X, with the same eigenvalue.
        precise = xp.astype(rows, "float64")
        eigenvalues, columns = xp.eigh(inner_products(precise, precise))
        lengths = xp.sqrt(xp.relu(eigenvalues) + MIN_EIGENVALUE)
        return eigenvalues, xp.matmul(columns / lengths[..., None, :], precise, transpose_a=True)

    eigenvalues, eigenvectors = xp.cond(xp.size(rows, -2) > xp.size(rows, -1), by_covariance, by_gram_matrix)
    return xp.relu(xp.astype(eigenvalues, "float32"))[..., None, :], xp.astype(eigenvectors, "float32")
