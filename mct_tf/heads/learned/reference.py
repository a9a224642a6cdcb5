"""A reference set is what an image is compared with: the examples, alone or together with a batch of queries.

This module has the part that needs no network, and that training can therefore compute once for each episode.

Shapes: N reference images, Q other images, D the length of a normalized embedding, M coordinates.
"""

from typing import NamedTuple

from mct_tf.heads.learned.components import Components, principal_components
from mct_tf.heads.learned.neighbors import Neighbors, neighbors_among, neighbors_within
from mct_tf.utils.arrays import Array
from mct_tf.utils.arrays.unit_vectors import project_like


class Images(NamedTuple):
    """Some images, as a reference set sees them."""

    coordinates: Array  # (Q, M)
    neighbors: Neighbors

    def take_rows(self, rows: slice) -> "Images":
        """Returns a slice of the images."""
        return Images(coordinates=self.coordinates[..., rows, :], neighbors=self.neighbors.take_rows(rows))


class ReferenceSet(NamedTuple):
    """A reference set's principal components, and its own images."""

    components: Components
    members: Images


def make_reference_set(vectors: Array) -> ReferenceSet:
    """Makes a reference set of normalized embeddings (N, D). A NumPy array may be overwritten."""
    components, coordinates = principal_components(vectors)
    return ReferenceSet(components, Images(coordinates, neighbors_within(coordinates)))


def locate_outside(components: Components, member_directions: Array, vectors: Array) -> Images:
    """Returns normalized embeddings (Q, D) as seen from a reference set that they are not part of.

    Args:
        components: The set's principal components.
        member_directions: The result (N, M) of `to_directions` for the images among which to seek neighbors.
        vectors: The embeddings.
    """
    coordinates = components.coordinates(project_like(vectors, components.centre))
    return Images(coordinates, neighbors_among(coordinates, member_directions))
