"""`Inspector`, the public class that finds defects in a user's photos."""

import io
import math
import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mct_tf.encoders.encoder import Encoder
from mct_tf.heads import defects
from mct_tf.heads.groups import number_groups
from mct_tf.inspection.examples import BadImages, Examples, list_examples, name_of
from mct_tf.inspection.fitting import fit_inspector
from mct_tf.inspection.peaks import find_peak
from mct_tf.inspection.results import Inspections
from mct_tf.inspection.state import InspectorState, read_inspector, write_inspector
from mct_tf.inspection.threshold import check_false_alarms, false_alarm_range
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.grouping import Groups
from mct_tf.io.inputs.queries import Images, list_images, paths_among
from mct_tf.pretrained.table import DEFAULT_MODEL
from mct_tf.utils.arrays.parallel import single_threaded_blas
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

if TYPE_CHECKING:
    from mct_tf.model import MCT


class Inspector:
    """Finds defects, and shows where they are, from a few photos of good parts. Nothing is trained.

    ```python
    inspector = Inspector().set_examples("good")
    inspections = inspector("photos")
    ```

    Images take the same forms as for `Classifier`. Each photo is judged alone, and several threads may share an
    inspector.

    Args:
        model: an `MCT`, or anything that `load_model` takes. Its backbone must be a DINOv2.
        size: the resolution, as the side of a square in pixels. Tall or wide photos keep their shape, and get as many
            pixels as that square has. The default is 336.
        false_alarms: the share of good parts to reject. By default the bad examples set the threshold, and without any
            the share is 0.05.
        turned: whether good parts may lie at any angle. Otherwise a part that is turned far may count as defective.
        precision: "auto", "float32", "float16" or "bfloat16". By default it is the model's own.

    Raises:
        InputError: if the model cannot be found or read, or if a setting is out of range.
    """

    def __init__(
        self,
        model: "MCT | str | os.PathLike[str]" = DEFAULT_MODEL,
        *,
        size: int | None = None,
        false_alarms: float | None = None,
        turned: bool = False,
        precision: str | None = None,
    ) -> None:
        check_false_alarms(false_alarms)
        self._encoder = Encoder(model, precision, cache=False)
        self._size = size
        self._false_alarms = false_alarms
        self._turned = turned
        self._state: InspectorState | None = None

    def set_examples(self, good: Images, bad: BadImages | None = None, *, groups: Groups | None = None) -> Self:
        """Replaces the examples, and sets the threshold. A warning names any good example that seems defective.

        Args:
            good: at least two photos of good parts.
            bad: a few photos of defective parts. If they are in a folder for each kind of defect, or in a mapping from
                each kind to its photos, then the answers name the kind.
            groups: which good photos show the same part, as for `Classifier.set_support`. Without it, further photos
                of one part make good parts seem more alike than they are, and the threshold too low.

        Returns:
            The inspector itself.

        Raises:
            InputError: if a photo cannot be read, or if there are too few. The inspector then stays as it was.
        """
        fit_to(self, list_examples(good, bad, groups))
        return self

    @property
    def threshold(self) -> float:
        """The score above which a photo is defective."""
        return float(state_of(self).detector.threshold[0])

    @property
    def false_alarm_range(self) -> tuple[float, float]:
        """A 90% interval for the share of good parts that the threshold rejects. More good examples narrow it."""
        return false_alarm_range(state_of(self).good_scores, self.threshold)

    def __call__(self, queries: Images, *, groups: Groups | None = None, skip_unreadable: bool = False) -> Inspections:
        """Inspects photos. A warning names those that seem to show another product.

        Args:
            queries: one image, several images, a folder, a zip archive or a `tf.data` set.
            groups: which photos show the same part. If one of them is defective, they all are.
            skip_unreadable: whether an unreadable image is listed in the result's `skipped`, rather than an error.

        Raises:
            InputError: if there are no examples yet, or if a photo cannot be read.
        """
        state = state_of(self)
        images = list_images(queries, "query")
        if groups is None:
            groups = [None] * len(images)
        else:
            groups = grouping.resolve_groups(groups, grouping.unlabeled(images, paths_among(queries)))
        inspections = _inspect(state, ImageBatch(images, skip_unreadable), groups)

        stranger_rows = np.flatnonzero(inspections.other_product).tolist()
        strangers = [name_of(inspections.paths[row], row) for row in stranger_rows]
        if strangers:
            warn(
                f"{pluralize(len(strangers), 'photo')} of {len(inspections):,} had nothing in common with the good "
                f"examples: {short_list(strangers)}. Another product, or another view of it, counts as defective."
            )
        return inspections

    def save(self, path: str | os.PathLike[str], *, weights: bool = True) -> None:
        """Writes everything that the answers depend on to one file. The arguments are those of `Classifier.save`."""
        state = state_of(self)
        with replacing(Path(path)) as partial:
            write_inspector(state, partial, weights)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, false_alarms: float | None = None, precision: str | None = None
    ) -> Self:
        """Opens a file that `save` wrote. With `false_alarms`, the threshold is set anew.

        Raises:
            InputError: if the file cannot be read, is damaged, or is from a newer release.
        """
        check_false_alarms(false_alarms)
        state = read_inspector(Path(path).expanduser(), os.fspath(path), precision)
        inspector = cls.__new__(cls)
        inspector._start_with(state if false_alarms is None else state.with_false_alarms(false_alarms), false_alarms)
        return inspector

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the file that `save` writes, so both open in every later release."""
        file = io.BytesIO()
        write_inspector(state_of(self), file)
        return {"file": file.getvalue(), "false_alarms": self._false_alarms}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        state = read_inspector(io.BytesIO(pickled["file"]), "The pickled inspector", precision=None)
        self._start_with(state, pickled["false_alarms"])

    def _start_with(self, state: InspectorState, false_alarms: float | None) -> None:
        patch_encoder = state.patch_encoder
        self._encoder = patch_encoder.encoder
        self._size = round(math.sqrt(patch_encoder.height * patch_encoder.width))
        self._false_alarms = false_alarms
        self._turned = state.turned
        self._state = state


def fit_to(inspector: Inspector, examples: Examples) -> None:
    """Does the work of `set_examples` for the command line, which has listed the examples already."""
    inspector._state = fit_inspector(
        inspector._encoder,
        examples,
        size=inspector._size,
        turned=inspector._turned,
        false_alarms=inspector._false_alarms,
    )


def state_of(inspector: Inspector) -> InspectorState:
    """Returns an inspector's state to the rest of this package, or raises `InputError` if it has no examples."""
    if inspector._state is None:
        raise InputError("The inspector has no examples. Call set_examples first.")
    return inspector._state


def _inspect(state: InspectorState, batch: ImageBatch, groups: Sequence[Hashable]) -> Inspections:
    """Judges the photos as they are embedded, and keeps only a small map of each."""
    grid = state.patch_encoder.grid
    count = len(batch)
    scores = np.zeros(count, np.float32)
    is_defective = np.zeros(count, bool)
    is_other_product = np.zeros(count, bool)
    maps = np.zeros((count, *grid), np.float16)
    peaks = np.zeros((count, 2), int)
    sizes = np.zeros((count, 2), int)
    kinds: list[str | None] = [None] * count

    # TensorFlow keeps all cores busy meanwhile, so NumPy's own threads would only wait for each other.
    with single_threaded_blas():
        for image in state.patch_encoder.embed(batch):
            row = image.position
            verdict = defects.judge(state.detector, image.patches[None], grid)
            scores[row] = verdict.scores[0]
            is_defective[row] = verdict.is_defective[0]
            is_other_product[row] = verdict.is_other_product[0]
            maps[row] = verdict.maps[0]
            peaks[row] = find_peak(verdict.maps[0], image.pixels, image.size)
            sizes[row] = image.size
            if state.kind_names and is_defective[row] and not is_other_product[row]:
                kinds[row] = state.kind_names[verdict.kind_scores[0].argmax()]

    group_numbers = number_groups(groups)
    is_defective = np.isin(group_numbers, group_numbers[is_defective])
    rows = batch.readable_positions
    return Inspections(
        paths=batch.paths,
        scores=scores[rows],
        threshold=float(state.detector.threshold[0]),
        defective=is_defective[rows],
        other_product=is_other_product[rows],
        peaks=peaks[rows],
        kinds=[kinds[row] for row in rows],
        skipped=batch.skipped,
        _maps=maps[rows],
        _sizes=sizes[rows],
        _groups=[groups[row] for row in rows],
    )
