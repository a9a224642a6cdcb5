from pathlib import Path
from typing import NamedTuple

import pytest

from mct_tf import Classifier
from mct_tf.export import export_model
from tests.export.server import serving
from tests.helpers import write_classes
from tests.reference_model import reference_model


class Export(NamedTuple):
    source: Classifier
    version: Path


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("images")
    write_classes(root / "support", ["zebra", "été", "Ant"], 2, size=30)
    write_classes(root / "query", ["zebra", "Ant", "other"], 5, size=40)
    return root


@pytest.fixture(scope="session")
def exports(tmp_path_factory, folders):
    """Both metrics, with and without a drop path, under the authors' weights."""
    stored = {"support": folders / "support", "unlabeled": folders / "query"}
    kinds = {
        "instance": (reference_model("instance"), {"class_balance": "uniform"}, {}),
        "pair": (reference_model("pair", drop_path=False), {"steps": 3}, {}),
        "stored": (reference_model("pair"), {}, stored),
    }
    root, result = tmp_path_factory.mktemp("exports"), {}
    for name, (model, inference, support) in kinds.items():
        source = Classifier(model, **inference)
        if support:
            source.set_support(**support)
        result[name] = Export(source, export_model(model, root / name, max_images=40, **inference, **support))
    return result


@pytest.fixture(scope="session")
def server(tmp_path_factory, exports):
    models = {name: export.version.parent for name, export in exports.items()}
    with serving(models, tmp_path_factory.mktemp("server")) as running:
        yield running
