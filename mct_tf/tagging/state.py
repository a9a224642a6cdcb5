"""A fitted tagger, and the file that it is saved in. `encoders/saved.py` describes the container."""

from pathlib import Path
from typing import IO, NamedTuple

from mct_tf.encoders.patches import PatchEncoder
from mct_tf.encoders.saved import FileKind, reading_saved, write_saved
from mct_tf.heads.tags.detectors import Detectors, Space
from mct_tf.io.keywords.keyword import Keyword, restore_keywords

# The formulas of `heads/tags/detectors.py` are part of the format. Those of the fitting are not.
TAGGER_FILE = FileKind("tagger", format_version=1)


class TaggerState(NamedTuple):
    """Everything that a tagger's answers depend on. It holds none of the photos."""

    patch_encoder: PatchEncoder
    classes: list[str]  # The sorted labels.
    detectors: Detectors
    threshold: float


def write_tagger(state: TaggerState, file: Path | IO[bytes], weights: bool = True) -> None:
    """Writes the state. Without `weights`, the model is only named."""
    arrays = state.detectors._asdict()
    arrays |= arrays.pop("space")._asdict()
    metadata = {
        "classes": state.classes,
        "keywords": [name for name in state.classes if isinstance(name, Keyword)],
        "threshold": state.threshold,
    }
    write_saved(file, TAGGER_FILE, state.patch_encoder.encoder, metadata=metadata, arrays=arrays, weights=weights)


def read_tagger(file: Path | IO[bytes], name: str, precision: str | None) -> TaggerState:
    """Reads what `write_tagger` wrote. `name` is for messages, and `precision` overrides the saved one."""
    with reading_saved(file, TAGGER_FILE, name, precision, cache=False) as saved:
        arrays = dict(saved.arrays)
        space = Space(*(arrays.pop(field) for field in Space._fields))
        detectors = Detectors(space, **arrays)
        classes = restore_keywords(saved.metadata["classes"], saved.metadata["keywords"])
        threshold = float(saved.metadata["threshold"])
        if detectors.filters.shape != (len(space.whitening), len(classes)):
            raise ValueError("its arrays do not fit its labels")
    return TaggerState(PatchEncoder(saved.encoder, semantic=True), classes, detectors, threshold)
