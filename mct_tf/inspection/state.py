"""A fitted inspector, and the file that it is saved in. `encoders/saved.py` describes the container.

Shapes: G good parts, B bad examples.
"""

from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from mct_tf.encoders.patches import PatchEncoder
from mct_tf.encoders.saved import FileKind, reading_saved, write_saved
from mct_tf.heads.defects import Detector, GoodPatches
from mct_tf.inspection.threshold import choose_threshold

# The formulas of `heads/defects.py` and the depth of the patches are part of the format.
INSPECTOR_FILE = FileKind("inspector", format_version=1)


class InspectorState(NamedTuple):
    """Everything that an inspector's answers depend on. It holds none of the photos."""

    patch_encoder: PatchEncoder
    detector: Detector
    kind_names: list[str]  # One for each row of `detector.kinds`.
    turned: bool  # Whether turned copies of the good photos are in the bank.
    good_scores: np.ndarray  # (G,): the held-out score of each good part.
    bad_scores: np.ndarray  # (B,)

    def with_false_alarms(self, share: float) -> "InspectorState":
        """Returns a copy whose threshold rejects this share of the good parts."""
        threshold = choose_threshold(self.good_scores, self.bad_scores, share)
        return self._replace(detector=self.detector._replace(threshold=np.array([threshold], np.float32)))


def write_inspector(state: InspectorState, file: Path | IO[bytes], weights: bool = True) -> None:
    """Writes the state. Without `weights`, the model is only named."""
    detector = state.detector
    arrays = {
        **detector.good._asdict(),
        "max_median": detector.max_median,
        "threshold": detector.threshold,
        "kinds": detector.kinds,
        "good_scores": state.good_scores,
        "bad_scores": state.bad_scores,
    }
    metadata = {"grid": state.patch_encoder.grid, "kinds": state.kind_names, "turned": state.turned}
    write_saved(file, INSPECTOR_FILE, state.patch_encoder.encoder, metadata=metadata, arrays=arrays, weights=weights)


def read_inspector(file: Path | IO[bytes], name: str, precision: str | None) -> InspectorState:
    """Reads what `write_inspector` wrote. `name` is for messages, and `precision` overrides the saved one."""
    with reading_saved(file, INSPECTOR_FILE, name, precision, cache=False) as saved:
        arrays = saved.arrays
        rows, columns = map(int, saved.metadata["grid"])
        kind_names = [str(kind) for kind in saved.metadata["kinds"]]
        good = GoodPatches(centre=arrays["centre"], axes=arrays["axes"], bank=arrays["bank"])
        width = good.centre.shape[1]
        if good.axes.shape != (width, good.bank.shape[1]) or arrays["kinds"].shape != (len(kind_names), width):
            raise ValueError("its arrays do not fit each other")
        detector = Detector(
            good=good, max_median=arrays["max_median"], threshold=arrays["threshold"], kinds=arrays["kinds"]
        )
        turned = bool(saved.metadata["turned"])
        good_scores = arrays["good_scores"]
        bad_scores = arrays["bad_scores"]
    return InspectorState(
        patch_encoder=PatchEncoder(saved.encoder, semantic=False, grid=(rows, columns)),
        detector=detector,
        kind_names=kind_names,
        turned=turned,
        good_scores=good_scores,
        bad_scores=bad_scores,
    )
