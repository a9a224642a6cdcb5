"""Moves a saved classifier or a trained model of an earlier release to the present learned head."""

import json
import os
import shutil
import zipfile
from pathlib import Path

from mct_tf.classify.classifier import refit
from mct_tf.classify.saving import read_classifier, write_classifier
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.registry import find_model, is_saved_classifier, named_model
from mct_tf.encoders.sources import KERAS_FILE
from mct_tf.heads.confidence import network_of_model, present_network_of_model
from mct_tf.heads.legacy.network import LegacyNetwork
from mct_tf.io.inputs.queries import Images, list_images
from mct_tf.utils.atomic import check_writable, replacing
from mct_tf.utils.errors import InputError

# The member of a `.keras` archive that holds the model's settings, and with them any confidence network.
CONFIG_MEMBER = "config.json"


def upgrade(source: str | os.PathLike[str], out: str | os.PathLike[str], *, unlabeled: Images | None = None) -> bool:
    """Writes a copy of a saved classifier or a model that uses this release's learned head.

    A file of an earlier release holds that release's confidence network, so that it keeps its answers. The copy has the
    same examples, settings and weights, but the present network. No example is embedded again.

    Args:
        source: A file that `Classifier.save` wrote, a `.keras` file, or a run folder, whose best model is taken.
        out: The file to write, which must not exist. For a model, its name must end in `.keras`.
        unlabeled: The images that refined a saved classifier, if any did. Its file does not hold them.

    Returns:
        Whether the source had an earlier head. If not, the copy gives the same answers, unless `unlabeled` are other
        images than before.

    Raises:
        InputError: If the source cannot be read, if `out` exists, or if `unlabeled` is missing or has no use.
    """
    out = Path(out).expanduser()
    if out.exists():
        raise InputError(f"{out} exists. Give a new file, so that the old answers can still be had.")
    check_writable(out)
    if is_saved_classifier(source):
        return _upgrade_classifier(Path(source).expanduser(), out, unlabeled)
    if unlabeled is not None:
        raise InputError(f"{source} is not a saved classifier, so it needs no unlabeled images. Leave them out.")
    path = None if named_model(source) else find_model(source)
    if not isinstance(path, Path):
        raise InputError(f"{source} always uses the present head, so there is nothing to upgrade.")
    return _upgrade_model(path, out)


def _upgrade_classifier(path: Path, out: Path, unlabeled: Images | None) -> bool:
    state = read_classifier(path, str(path), precision=None, cache=True)
    if state.refinement is None and unlabeled is not None:
        raise InputError(f"No unlabeled images refined {path}, so it needs none. Leave them out.")
    # A network of the present form is kept, because it may have been fitted for this model.
    is_outdated = isinstance(state.network, LegacyNetwork)
    if is_outdated:
        if state.refinement is not None and unlabeled is None:
            raise InputError(f"{path} was refined by unlabeled images that it does not store. Give --unlabeled too.")
        state = state.replace(network=present_network_of_model(state.encoder.description.own_confidence))
    if state.support is not None and (is_outdated or unlabeled is not None):
        # This also sets the cut-off for any false alarms anew, because the familiarity has changed.
        state = refit(state, state.support, None if unlabeled is None else list_images(unlabeled, "unlabeled"))

    with zipfile.ZipFile(path) as archive:
        holds_model = KERAS_FILE in archive.namelist()
    with replacing(out) as partial:
        write_classifier(state, partial, weights=holds_model)
    return is_outdated


def _upgrade_model(path: Path, out: Path) -> bool:
    """Copies a `.keras` file without any network of an earlier form. The model then uses the general one."""
    if out.suffix != ".keras":
        raise InputError(f"The name of a model's file must end in .keras. Received: {out}")
    own_confidence = Encoder(path, precision=None, cache=False).description.own_confidence
    is_outdated = isinstance(network_of_model(own_confidence), LegacyNetwork)
    with replacing(out) as partial, zipfile.ZipFile(path) as old, zipfile.ZipFile(partial, "w") as new:
        for member in old.infolist():
            if is_outdated and member.filename == CONFIG_MEMBER:
                model = json.loads(old.read(member))
                del model["config"]["own_confidence"]
                new.writestr(member, json.dumps(model))
                continue
            with old.open(member) as reading, new.open(member, "w", force_zip64=True) as writing:
                shutil.copyfileobj(reading, writing)
    return is_outdated
