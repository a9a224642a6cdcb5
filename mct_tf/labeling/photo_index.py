"""Numbers and embeds the photos of a run. The page and the server refer to a photo by that number.

Photos are only ever added. One that is deleted keeps its number and is marked as absent, and a changed file gets a new
number. So a number that an open tab holds can never come to mean another photo.

Shapes: N is the number of photos, present or not.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.classify.state import ClassifierState
from mct_tf.duplicates.mixed_groups import find_mixed_groups
from mct_tf.duplicates.pixels import find_originals
from mct_tf.heads.groups import number_groups
from mct_tf.io.image_notes import collecting_notes
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.labeling.photo_listing import Listing, Photo
from mct_tf.utils.errors import InputError, pluralize, printable, short_list


@dataclasses.dataclass(frozen=True, eq=False)
class PhotoIndex:
    """The photos at one moment. A change makes a new index, so any thread may read one.

    Attributes:
        classifier: The model and the head. It has no support set, since the labels supply a new one each time.
        embedded: The embeddings, with one row for each photo.
        photos: The N photos. A photo's number is its position here.
        is_present: For each photo, whether the latest listing has it.
        originals: For each photo, the number of the first photo that it is a duplicate of, or else its own.
        unreadable: The listed photos that cannot be decoded, each with the reason. They have no number.
        waiting: The listed photos that are still to be embedded. They have no number yet.
        problems: Messages for the page.
        notes: What had to be guessed about some photos, such as the range of their values. The page shows these too.
        version: It grows with each update, so that the page knows when to fetch the list of photos again.
    """

    classifier: ClassifierState
    embedded: EmbeddedImages
    photos: Sequence[Photo] = ()
    is_present: Sequence[bool] = ()
    originals: Sequence[int] = ()
    unreadable: Mapping[Photo, str] = dataclasses.field(default_factory=dict)
    waiting: Sequence[Photo] = ()
    problems: Sequence[str] = ()
    notes: Sequence[str] = ()
    version: int = 0

    @functools.cached_property
    def is_query(self) -> np.ndarray:
        """Whether each photo is present and there to be labeled, of shape (N,)."""
        return np.array([photo.is_query for photo in self.photos], bool) & np.array(self.is_present, bool)

    @functools.cached_property
    def stacks(self) -> np.ndarray:
        """The number of each photo's stack, of shape (N,). The page shows a stack as one picture.

        The frames of a burst form a stack. A photo that is in no burst joins the stack of its original.
        """
        groups = self.embedded.groups or [None] * len(self.photos)
        group_numbers = number_groups(groups)
        is_ungrouped = [group is None for group in groups]
        return np.where(is_ungrouped, group_numbers[list(self.originals)], group_numbers)

    @functools.cached_property
    def mixed_stacks(self) -> list[int]:
        """The numbers of the bursts whose present frames seem to show different things."""
        if not self.embedded.groups:
            return []
        present = np.flatnonzero(self.is_present)
        return find_mixed_groups(self.embedded.unit_vectors[present], self.stacks[present])

    def new_photos(self, listing: Listing) -> list[Photo]:
        """Returns the listed photos that have not been read yet."""
        known = {*self.photos, *self.unreadable}
        return [photo for photo in listing.photos if photo not in known]

    def updated(
        self, listing: Listing, thumbnails: Thumbnails, on_progress: Callable[[int], None], limit: int | None = None
    ) -> "PhotoIndex":
        """Returns the index for a new listing. Only the photos that are new are embedded.

        Args:
            listing: The photos that there are.
            thumbnails: It gets a thumbnail of each photo that is decoded.
            on_progress: It is called with the number of photos in each chunk that has been embedded.
            limit: The most photos to embed. The others wait for a later call.
        """
        listed = set(listing.photos)
        unreadable = {photo: reason for photo, reason in self.unreadable.items() if photo in listed}
        all_new_photos = self.new_photos(listing)
        new_photos = all_new_photos[:limit]

        files = [thumbnails.watch(photo.path) for photo in new_photos]
        batch = ImageBatch(list(files), skip_unreadable=True, may_skip_all=True)
        chunks = []
        with collecting_notes() as new_notes:
            for chunk in self.embedded.encoder.embed_in_chunks(batch):
                chunks.append(chunk)
                thumbnails.store()
                on_progress(chunk.shape[1])  # A chunk has the shape (views, photos, length).
        for position, reason in batch.skipped.items():
            unreadable[new_photos[position]] = printable(reason)

        photos = [*self.photos, *(photo for photo in new_photos if photo not in unreadable)]
        groups = [listing.groups.get(photo.place) for photo in photos] if listing.groups else None
        embedded = self.embedded.extended(chunks, groups)
        is_present = [photo in listed for photo in photos]
        problems = list(listing.problems)
        if unreadable:
            problems.append(f"{pluralize(len(unreadable), 'photo')} cannot be read: {short_list(unreadable.values())}")
        return PhotoIndex(
            classifier=self.classifier,
            embedded=embedded,
            photos=photos,
            is_present=is_present,
            originals=self._find_originals(embedded, photos, is_present, thumbnails),
            unreadable=unreadable,
            waiting=all_new_photos[len(new_photos) :],
            problems=problems,
            notes=sorted({*self.notes, *new_notes}),
            version=self.version + 1,
        )

    def _find_originals(
        self, embedded: EmbeddedImages, photos: list[Photo], is_present: list[bool], thumbnails: Thumbnails
    ) -> list[int]:
        """Extends `originals` to the new photos."""
        if not photos:
            return []

        def read_thumbnail(number: int) -> bytes | None:
            try:
                return thumbnails.get(photos[number].path)
            except InputError:
                return None

        is_gone = ~np.array(is_present)
        return find_originals(embedded.unit_vectors, self.originals, is_gone, read_thumbnail)
