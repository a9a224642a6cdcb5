"""Each benchmark runs to its figures at a tiny size. A plain `pytest` leaves these tests out; see benchmarks/README.md.

A time means nothing at this size. So a benchmark that has a bound on its time runs with that bound lifted, and must
pass. A second test gives it a result that is over the bound, and it must then fail.
"""

import importlib
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mct_tf
from mct_tf.encoders.registry import training_record
from mct_tf.heads.baselines.registry import TUNED_SETTINGS_PATH
from mct_tf.heads.confidence import SHIPPED
from mct_tf.io.labeled_vectors import read_labeled_vectors
from tests.clusters import Domain
from tests.helpers import CHECKOUT, TINY, tiny_config, write_classes
from tests.inspection.parts import write_washers

pytestmark = [pytest.mark.benchmarks, pytest.mark.slow]
FOLDER = CHECKOUT / "benchmarks"


def in_this_process(function, *arguments):
    return function(*arguments)


@pytest.fixture
def benchmark(monkeypatch, capsys):
    """Calls a script's `main` in this process, checks its exit status, and returns what it printed.

    The keyword arguments replace names in the script's module.
    """
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr("measuring.PHOTO_SIZE", (64, 48))
    monkeypatch.setattr("measuring.PICTURE_COUNT", 2)

    def call(name, *arguments, status=0, **replacements):
        module = importlib.import_module(name)
        if hasattr(module, "in_new_process"):
            replacements.setdefault("in_new_process", in_this_process)
        for key, value in replacements.items():
            monkeypatch.setattr(module, key, value)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        actual_status = 0
        try:
            module.main()
        except SystemExit as exit:
            actual_status = exit.code
        output, errors = capsys.readouterr()
        assert actual_status == status, output + errors
        if status == 0:
            assert not re.search(r"\b(nan|inf|FAILED)\b", output), output
        return output

    return call


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    return [write_classes(tmp_path_factory.mktemp("set"), names, 34) for names in ("abcdef", "ghijk")]


@pytest.fixture
def baseline_python(published_weights):
    """The interpreter of the environment that has PyTorch."""
    python = Path(os.environ.get("BASELINE_PYTHON", CHECKOUT / ".venv/baseline/bin/python"))
    assert python.exists(), f"There is no {python}. benchmarks/README.md says how to make that environment."
    return python


def assert_contains(output, *parts):
    for part in parts:
        assert part in output


# Accuracy


def test_confidence(benchmark, checkpoint, sets, tmp_path):
    output = benchmark("confidence", checkpoint, *sets, "--episodes", 10, "--chart", tmp_path / "gains.png")
    assert_contains(output, "5-shot, one class", "below no updates", "| 30 |", "Share kept", "known rejected by set")
    assert (tmp_path / "gains.png").exists()


def test_vectors(benchmark, checkpoint, sets, tmp_path):
    output = benchmark("vectors", sets[1], "--out", tmp_path, "--images", 2, "--models", checkpoint)
    assert read_labeled_vectors(output.strip()).labels == sorted("ghijk" * 2)


def test_torch_vectors(benchmark, sets, baseline_python, tmp_path):
    arguments = [sets[1], "--out", tmp_path, "--images", 2, "--torch", baseline_python]
    output = benchmark("vectors", *arguments, "--models", "microsoft/resnet-50")
    assert read_labeled_vectors(output.strip()).vectors.shape == (10, 2048)


def test_methods(benchmark, tmp_path, monkeypatch):
    labels = np.arange(10).repeat(12)
    file = tmp_path / "encoder/set.npz"
    file.parent.mkdir()
    np.savez(file, vectors=Domain()(labels)[0], labels=labels)
    tasks = importlib.import_module("method_tasks")
    monkeypatch.setattr(tasks, "CLUSTER_SHAPE", (4, 6, 16))
    monkeypatch.setattr("method_tuning.ROUNDS", 1)
    small = {
        "on_all_cores": lambda function, jobs: [function(*job) for job in jobs],
        "SMALL_SIZES": [tasks.Size(3, 2, 12)],
        "LARGE_SIZES": [tasks.Size(4, 1, 20)],
    }

    output = benchmark("methods", file, "--clusters", "--episodes", 2, "--cells", tmp_path / "cells.csv", **small)
    assert_contains(output, "| By encoder | encoder |", "| laplacianshot |", "generated, 1-shot", "Of 8 cells")
    assert len((tmp_path / "cells.csv").read_text().splitlines()) == 1 + 8

    benchmark("methods", file, "--tune", tmp_path / "tuned.json", "--episodes", 1, **small)
    tuned, shipped = (json.loads(path.read_text()) for path in (tmp_path / "tuned.json", TUNED_SETTINGS_PATH))
    for name, by_shots in shipped.items():
        for shots, settings in by_shots.items():
            assert tuned[name][shots].keys() == settings.keys()


def test_backgrounds(benchmark, sets):
    output = benchmark("backgrounds", sets[1], "--trials", 2)
    assert_contains(output, "| Ordinary examples, 2 a class | 0.0", "| A camera for each class, 5 a class |")


def test_bursts(benchmark, checkpoint, sets):
    output = benchmark("bursts", sets[1], "--model", checkpoint, "--group-by", r"(\w/\d)", "--episodes", 2)
    assert_contains(output, "With groups: gain", "check with groups: within its interval")


def test_copies(benchmark, checkpoint, sets):
    assert "blank frames: accuracy" in benchmark("copies", sets[0], "--model", checkpoint, "--episodes", 2, COPIES=2)


def test_decisions(benchmark, checkpoint, sets):
    output = benchmark("decisions", sets[1], "--model", checkpoint, "--trials", 2, TARGETS=[0.5], EXAMPLES=25)
    assert_contains(output, "0.5: fell short", "a share of 0.05: false alarms")


def test_domains(benchmark, checkpoint, sets):
    assert "| Mean |" in benchmark("domains", checkpoint, sets[0], "--episodes", 2, "--scales", 10)


def test_labeling(benchmark, checkpoint, sets):
    output = benchmark("labeling", sets[1], "--model", checkpoint, "--trials", 2)
    assert_contains(output, "over random with four", "still help", "Wrongly accused", "cropped by 6%")


def test_names(benchmark, siglip, sets):
    output = benchmark("names", sets[0], "--unnamed", sets[1], "--model", siglip, "--episodes", 2)
    assert_contains(output, "gain, all wrong", "one class", "AUROC", "precision at 10")


def test_search(benchmark, siglip, sets):
    output = benchmark("search", *sets, "--model", siglip, "--images", 1, "--thresholds", -1, 1)
    assert re.search(r"All present \| 11 \| \S+ \| 0 \(0%\) \| 11 \(100%\)", output)
    assert "All absent | 11 |" in output


def test_defects(benchmark, checkpoint, tmp_path):
    washers = write_washers(tmp_path, good=6, each=2)
    output = benchmark("defects", washers, "--model", checkpoint, "--shots", 2, "--draws", 2, "--altered")
    assert_contains(output, "1 good and 2 defective", "peak on defect", "bad examples a kind", "with --turned")


def test_anomalydino_script(baseline_python, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    washers = write_washers(tmp_path, good=2, each=1)
    good = sorted(washers.glob("train/good/*"))
    queries = [washers / "test/good/0.png", washers / "test/stain/0.png"]
    results = importlib.import_module("defects").baseline_results(baseline_python, [good], queries, "--size", "168")
    [[[good_score, _, _], [bad_score, _, _]]] = results
    assert bad_score > good_score


def test_tags(benchmark, text_model, tmp_path):
    write_classes(tmp_path, "abc", 10)
    rows = [f"{name}/{number}.png,{labels}" for name, labels in ["aa", "bb", ("c", "a;c")] for number in range(10)]
    (tmp_path / "labels.csv").write_text("\n".join(["path,labels", *rows]))
    output = benchmark("tags", tmp_path, "--model", text_model, "--shots", 3, "--draws", 2)
    assert_contains(output, "3 labels", "| difference, only the drawn label listed |", "| Tagger, names alone |")


# Speed and memory


def test_patch_cost(benchmark, checkpoint):
    small = {"PHOTO_SIDE": 32, "LOW_SIZE": 8, "ROUNDS": 1}
    output = benchmark("patch_cost", "time", "--model", checkpoint, "--photos", 2, **small)
    assert output.count("times the embedding") == 2
    output = benchmark("patch_cost", "memory", "--model", checkpoint, "--queries", 3, "--good", 3, "--labels", 2)
    assert_contains(output, "Inspecting 3 photos", "patches in the bank", "Tagging 3 photos with 2 labels")


def test_many_queries(benchmark):
    assert "Memory: " in benchmark("many_queries", COUNTS=(10, 20), CLASSES=3)


def test_memory(benchmark, monkeypatch):
    monkeypatch.setenv("MCT_CACHE_DIR", os.environ["MCT_CACHE_DIR"])  # The script changes it, and this puts it back.
    config = tiny_config()
    monkeypatch.setattr(mct_tf, "load_config", lambda _: config)
    assert benchmark("memory", STORE_IMAGES=(900, 1000), EPISODES=10, SIZE=16).count(" MB)") == 2


def test_speed(benchmark):
    sizes = {"CONFIG": tiny_config(), "SIZE": 16, "TEST_IMAGES": 16, "TEST_EPISODES": 2, "peak_flops": lambda _: 1e9}
    output = benchmark("speed", "--rounds", 1, **sizes)
    assert output.count("times the baseline") == 2
    assert "pair metric" in output


def test_export_cost(benchmark):
    sizes = {"SIZE": 8, "QUERIES": 2, "NETWORK": {"widths": [4], "pooling": [True]}}
    output = benchmark("export_cost", "--rounds", 1, MAX_TIME_RATIO=1e9, **sizes)
    assert "memory, ten times the queries" in output


@pytest.mark.parametrize(("time_ratio", "large_megabytes", "status"), [(1.0, 200, 0), (1.2, 200, 1), (1.0, 400, 1)])
def test_export_cost_fails_over_either_bound(benchmark, time_ratio, large_megabytes, status):
    timing = importlib.import_module("export_cost").Timing(version=Path("unused"), ratio=time_ratio)
    results = iter([timing, 100, large_megabytes])
    benchmark("export_cost", status=status, in_new_process=lambda *_: next(results))


@pytest.mark.parametrize(("bound", "status"), [(math.inf, 0), (0, 1)])
def test_serving(benchmark, checkpoint, bound, status):
    output = benchmark("serving", checkpoint, "--seconds", 2, status=status, LATER_CALLS=2, MAX_FIRST_CALL_RATIO=bound)
    assert "; 0 of" in output


def test_many_photos(benchmark, checkpoint):
    assert "A further photo" in benchmark("many_photos", checkpoint, "--photos", 1, "--ways", "local")


def test_start_up(benchmark, checkpoint):
    output = benchmark("start_up", checkpoint, "--photos", 2, "--rounds", 1, SHOTS=2, MAX_PREDICT_RATIO=math.inf)
    assert_contains(output, "the first predict: ", "check: ", "search: ", "predict on a copy: ")


@pytest.mark.parametrize(("predict_seconds", "status"), [(1.0, 0), (2.0, 1)])
def test_start_up_fails_over_its_bound(benchmark, predict_seconds, status):
    benchmark("start_up", status=status, measure=lambda *_: {"import tensorflow": 5.0, "predict": predict_seconds})


def test_page_speed(benchmark):
    case = importlib.import_module("page_speed").Case(30, 2, 1)
    output = benchmark("page_speed", CASES=[case], TIMED_KEY_PRESSES=2)
    assert "30 photos, 2 classes, 10 labels: saved in a median" in output


def test_photos(benchmark, baseline_python, monkeypatch):
    monkeypatch.setattr("measuring.PEAK_MATRIX_SIDES", [64])
    output = benchmark("photos", baseline_python, "--photos", 1, IMAGES_PER_ROUND=1, ROUNDS=1)
    assert re.search(r"^float32: [\d.]+ times the baseline", output, re.MULTILINE)
    assert re.search(r"^1 photos: [\d.]+ times the baseline", output, re.MULTILINE)


@pytest.mark.usefixtures("published_siglip")
def test_transformers_script(baseline_python, tmp_path):
    support = write_classes(tmp_path / "support", "ab", 1)
    queries = write_classes(tmp_path / "queries", "b", 2) / "b"
    command = [baseline_python, FOLDER / "transformers_script.py", "siglip2-dinov2", "float32", support, queries]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.stdout.splitlines() == [f"b {queries / '0.png'}", f"b {queries / '1.png'}"], result.stderr


# Tools


def test_pack_model(benchmark, run, tmp_path):
    packed = tmp_path / "packed.keras"
    benchmark("pack_model", run, packed, "--confidence", SHIPPED / "general.npz")
    assert mct_tf.load_model(packed).own_confidence
    assert training_record(run).config.data.path is not None
    assert training_record(packed).config.data.path is None


def test_devices(benchmark, mct):
    def run_mct_in_this_process(*arguments, variables=None):
        status, output, errors = mct(*arguments)
        assert status == 0, errors
        return subprocess.CompletedProcess(arguments, status, output, errors)

    def write_easy_classes(folder, images_per_class, size):
        write_classes(folder, [f"class{number:02}" for number in range(25)], 16)

    output = benchmark(
        "devices",
        "--episodes",
        24,
        TRAINING_SETTINGS=[*TINY, "validation.every=24", "validation.confidence_steps=0"],
        TOLERANCES={"float32": 0.005},
        run_mct=run_mct_in_this_process,
        write_glyphs=write_easy_classes,
    )
    assert re.search(r"\| float32 \| ok \|.*float32, off by", output)


def test_devices_fails_if_a_step_does(benchmark):
    def failing_command(*arguments):
        return [sys.executable, "-c", "raise SystemExit(2)"]

    def write_one_class(folder, images_per_class, size):
        write_classes(folder, "a", 1)

    replacements = {"mct_command": failing_command, "write_glyphs": write_one_class, "DESCRIBE_DEVICES": "print('x')"}
    output = benchmark("devices", status=1, **replacements)
    assert output.count("FAILED") == 3 * 5
