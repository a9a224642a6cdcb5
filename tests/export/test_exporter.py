import concurrent.futures
import json
import re
import signal

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2

from mct_tf import Classifier, InputError
from mct_tf.encoders.networks.embedder import Embedder
from mct_tf.export import export_model, exporter, publishing
from mct_tf.export.protos import read_warmup_requests
from tests.helpers import class_images, encoded, python, tiny_model
from tests.reference_model import reference_model

pytestmark = pytest.mark.slow
SUPPORT = {name: class_images(name, 1) for name in "ab"}


def operations(version):
    (graph,) = saved_model_pb2.SavedModel.FromString((version / "saved_model.pb").read_bytes()).meta_graphs
    return [*graph.graph_def.node, *(node for f in graph.graph_def.library.function for node in f.node_def)]


def metadata(version):
    return json.loads((version / "assets.extra/mct.json").read_text())


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def served(tmp_path):
    (tmp_path / "served/9").mkdir(parents=True)
    (tmp_path / "served/9/saved_model.pb").write_text("in use")
    return tmp_path / "served"


@pytest.mark.parametrize("name", ["instance", "pair", "stored"])
def test_the_graph_holds_no_batch_norm_python_randomness_or_xla(exports, name):
    nodes = operations(exports[name].version)
    assert "Conv2D" in {node.op for node in nodes}
    assert not {node.op for node in nodes if re.search("BatchNorm|PyFunc|Random|Xla|DecodeWebP", node.op)}
    assert not any(node.attr["_XlaMustCompile"].b for node in nodes if "_XlaMustCompile" in node.attr)


def test_only_folded_weights_are_stored(exports):
    stored = tf.train.list_variables(str(exports["instance"].version / "variables/variables"))
    # A kernel and a bias for each of 16 + 2 convolutions, g's last layer, alpha and beta.
    assert sum(name.startswith("weights/") for name, _ in stored) == len(stored) - 1
    assert len(stored) - 1 == 2 * 18 + 4


def test_updates_add_no_convolution(exports):
    # Two passes of 16 convolutions, and g's first one for each of four views, however many updates follow.
    assert sum(node.op == "Conv2D" for node in operations(exports["instance"].version)) == 2 * 16 + 4


def test_metadata_and_warm_up_describe_the_export(exports):
    version = exports["pair"].version
    expected = {"format_version": 1, "image_size": 84, "steps": 3, "class_balance": "estimated", "views": 2}
    assert metadata(version).items() >= expected.items()
    assert metadata(version)["versions"]["tensorflow"] == tf.__version__
    warmed = [request.model_spec.signature_name for request in read_warmup_requests(version)]
    assert warmed == metadata(version)["signatures"] == ["serving_default", "pixels", "semi_supervised"]
    assert metadata(exports["stored"].version)["stored_classes"] == ["Ant", "zebra", "été"]


def test_bfloat16_is_an_option_and_leaves_the_source_model_alone(served):
    model, query = reference_model("instance", drop_path=False, flip=False), class_images("a", 2)[1]
    before = Classifier(model, steps=0).set_support(SUPPORT)(query).probabilities

    version = export_model(model, served, support=SUPPORT, precision="bfloat16")

    assert version == served / "10"
    assert {node.attr["T"].type for node in operations(version) if node.op == "Conv2D"} == {tf.bfloat16}
    answer = tf.saved_model.load(str(version)).signatures["serving_default"](images=tf.constant([encoded(query)]))
    np.testing.assert_allclose(answer["probabilities"], before, atol=0.02)
    np.testing.assert_array_equal(Classifier(model, steps=0).set_support(SUPPORT)(query).probabilities, before)


def test_an_export_that_differs_from_its_source_is_not_published(served, monkeypatch):
    fold, before = exporter._copy_for_export, contents(served.parent)

    def fold_wrongly(model, precision):
        copy = fold(model, precision)
        copy.metric.beta.assign(-1.0)
        return copy

    monkeypatch.setattr(exporter, "_copy_for_export", fold_wrongly)
    with pytest.raises(InputError, match=r"differs from the source model.*Nothing was published"):
        export_model(tiny_model(), served, support=SUPPORT, method="paper")
    assert contents(served.parent) == before


def test_a_broken_model_or_destination_is_refused(served):
    model = tiny_model()
    for destination, message in [
        (served / "9", "one version of a model"),
        (served / "9/saved_model.pb/x", "is a file"),
    ]:
        with pytest.raises(InputError, match=message):
            export_model(model, destination)
    model.metric.alpha.assign(np.nan)
    with pytest.raises(InputError, match="not finite"):
        export_model(model, served)


def test_a_kill_while_copying_leaves_the_served_folder_as_it_was(exports, served):
    script = """
import os, pathlib, signal, sys
from mct_tf.export import publishing
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
publishing.publish(*map(pathlib.Path, sys.argv[1:]))
"""
    before = contents(served)
    assert python("-c", script, exports["stored"].version, served).returncode == -signal.SIGKILL
    assert contents(served) == before


def test_exports_at_the_same_time_each_get_a_whole_readable_version(exports, served):
    source = exports["stored"].version
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        versions = list(pool.map(lambda _: publishing.publish(source, served), range(8)))
    assert sorted(int(version.name) for version in versions) == list(range(10, 18))
    assert all(
        sorted(filter(None, contents(v).values())) == sorted(filter(None, contents(source).values())) for v in versions
    )
    assert versions[0].stat().st_mode == served.stat().st_mode


def test_a_gpus_rounding_does_not_fail_the_check(tmp_path, monkeypatch):
    def embed_as_a_gpu_would(*arguments):
        embeddings = embed(*arguments)
        if tf.config.experimental.tensor_float_32_execution_enabled():
            return (embeddings.view(np.uint32) >> 17 << 17).view(np.float32)
        return embeddings

    embed = Embedder.__call__
    monkeypatch.setattr(Embedder, "__call__", embed_as_a_gpu_would)
    tf.config.experimental.enable_tensor_float_32_execution(True)
    assert metadata(export_model(tiny_model(), tmp_path, support=SUPPORT))["difference_from_source"] < 1e-5
    assert tf.config.experimental.tensor_float_32_execution_enabled()
