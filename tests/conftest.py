import hypothesis
import pytest

import mct_tf  # Before TensorFlow, so that the tests run on the kernels that users get.
from tests.helpers import tiny_config, write_classes

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=20)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """25 classes of 8 images: 16 for training, 4 for validation, 5 for testing."""
    return write_classes(tmp_path_factory.mktemp("data"), [f"class{number:02}" for number in range(25)], 8)


@pytest.fixture(scope="session")
def run(tmp_path_factory, data):
    """A finished run. Tests that change it work on a copy."""
    folder = tmp_path_factory.mktemp("runs") / "run"
    mct_tf.train(tiny_config(), folder, data)
    return folder
