"""An encoder in several threads, and in forked processes."""

import concurrent.futures
import json
import os
import threading

import numpy as np
import pytest

from mct_tf import ImageEncoder
from mct_tf.encoders import registry
from mct_tf.encoders.encoder import Encoder
from mct_tf.layers.backbones.siglip2_text import SigLIP2Text
from tests.helpers import STORED, python, settle, write_classes

THREADS = 6
# Prints what each piece of work does in a forked child. A child that hangs is ended by its alarm.
FORKS = """
import json, multiprocessing, signal, sys
import mct_tf
from mct_tf.encoders.encoder import Encoder
checkpoint, siglip, learned_metric, cached, new = sys.argv[1:]
context = multiprocessing.get_context("fork")

def in_child(work):
    receiver, sender = context.Pipe(duplex=False)
    def run():
        signal.alarm(120)
        try:
            work()
            sender.send("works")
        except RuntimeError as error:
            sender.send("use spawn" if "spawn start method" in str(error) else str(error))
    child = context.Process(target=run)
    child.start()
    child.join()
    return receiver.recv() if receiver.poll() else "hangs"

def embed_new():
    mct_tf.ImageEncoder(checkpoint, cache=False).transform(new)

import tensorflow as tf
results = {"TensorFlow only imported": in_child(embed_new)}
tf.constant(1.0) + 1
results["started by other code"] = in_child(embed_new)

encoder = mct_tf.ImageEncoder(checkpoint)
encoder.transform(cached)
classifier = mct_tf.Classifier(checkpoint).set_support(cached)
learned = mct_tf.Classifier(learned_metric, method="paper").set_support(cached)
results["cached, encoder"] = in_child(lambda: encoder.transform(cached))
results["cached, new classifier"] = in_child(lambda: mct_tf.Classifier(checkpoint).set_support(cached)(cached))
results["new images, encoder"] = in_child(lambda: encoder.transform(new))
results["new images, classifier"] = in_child(lambda: classifier(new, skip_unreadable=True))
results["learned metric"] = in_child(lambda: learned(cached))
results["new text"] = in_child(lambda: Encoder(siglip, None, False).words.embed(["cat"]))
results["load_model"] = in_child(lambda: mct_tf.load_model(checkpoint))
print(json.dumps(results))
"""


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("MCT_CACHE_DIR", str(tmp_path / "cache"))
    folders = [write_classes(tmp_path / f"set{n}", [f"a{n}", f"b{n}"], 2, 20) for n in range(THREADS)]
    settle()
    return folders


def all_at_once(work, items):
    start = threading.Barrier(len(items))

    def run(item):
        start.wait()
        return work(item)

    with concurrent.futures.ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(run, items))


def test_threads_load_the_model_once_and_each_caches_its_own_embeddings(checkpoint, folders, monkeypatch):
    alone = ImageEncoder(checkpoint, precision="float32", cache=False)
    expected = [alone.transform(folder) for folder in folders]
    loads, load = [], registry.load_for_inference
    monkeypatch.setattr(registry, "load_for_inference", lambda *arguments: loads.append(1) or load(*arguments))

    together = all_at_once(ImageEncoder(checkpoint, precision="float32").transform, folders)
    from_cache = [ImageEncoder(checkpoint, precision="float32").transform(folder) for folder in folders]

    assert len(loads) == 1
    np.testing.assert_array_equal(together, expected)
    np.testing.assert_array_equal(from_cache, expected)


def test_threads_load_the_text_tower_once(siglip, monkeypatch):
    texts = [[f"text {number}"] for number in range(THREADS)]
    expected = list(map(Encoder(siglip, None, cache=False).words.embed, texts))
    loads, load = [], SigLIP2Text.__init__
    monkeypatch.setattr(SigLIP2Text, "__init__", lambda self, source: loads.append(1) or load(self, source))
    np.testing.assert_array_equal(all_at_once(Encoder(siglip, None, cache=False).words.embed, texts), expected)
    assert len(loads) == 1


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows cannot fork.")
def test_a_forked_child_works_or_says_to_use_spawn(checkpoint, siglip, folders):
    result = python("-c", FORKS, checkpoint, siglip, STORED / "run-1-instance", *folders[:2])
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == {
        "TensorFlow only imported": "works",
        "started by other code": "use spawn",
        "cached, encoder": "works",
        "cached, new classifier": "works",
        "new images, encoder": "use spawn",
        "new images, classifier": "use spawn",
        "learned metric": "use spawn",
        "new text": "use spawn",
        "load_model": "use spawn",
    }
