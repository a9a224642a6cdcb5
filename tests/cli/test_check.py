import json
import shutil

import pytest
from PIL import Image

import mct_tf
from mct_tf.classify.checking.cross_validation import Accuracy
from tests.cli.test_answers import Page
from tests.helpers import class_images, write_classes

CLASSES = ["<b>cat", "dog", "fox"]


@pytest.fixture
def support(tmp_path):
    return write_classes(tmp_path / "support", CLASSES, 10, 32)


@pytest.fixture
def check(mct, support):
    def check(*options):
        status, output, errors = mct("check", "cifar-fs", "--support", support, *options)
        assert status == 0, errors
        return json.loads(output) if "--json" in options else output

    return check


@pytest.mark.slow
def test_a_wrong_label_is_named_in_every_output_and_a_lone_example_is_not_tested(check, support, tmp_path):
    wrong = (support / "<b>cat/0.png").rename(support / "dog/cat.png")
    write_classes(support, ["owl"], 1, 32)

    found, text = check("--json"), check("--report", tmp_path / "check.html")

    assert (found["images"], found["tested"], found["right"], found["duplicates"]) == (31, 30, 29, [])
    assert [(each["right"], each["tested"]) for each in found["classes"]] == [(9, 9), (10, 11), (10, 10), (0, 0)]
    assert found["confusions"] == [{"label": "dog", "predicted": "<b>cat", "count": 1}]
    assert [(each["path"], each["predicted"]) for each in found["suspects"]] == [(str(wrong), "<b>cat")]
    page = Page(tmp_path / "check.html")
    for part in ("96.7% (95% interval 81.2% to 99.6%)", "different image: owl", "<b>cat", "cat.png"):
        assert part in text and part in page.text
    assert [each["alt"] for tag, each in page.tags if tag == "img"] == [str(wrong)]


@pytest.mark.slow
def test_copies_do_not_inflate_the_accuracy(check, support):
    (wrong := support / "dog/cat.png").write_bytes((support / "<b>cat/0.png").read_bytes())
    (support / "<b>cat/0.png").unlink()
    clean = check("--json")
    shutil.copy(wrong, support / "dog/cat1.png")
    Image.open(wrong).save(support / "dog/cat2.jpg", quality=95, subsampling=0)
    Image.open(wrong).transpose(Image.Transpose.FLIP_LEFT_RIGHT).save(support / "dog/cat3.png")

    found = check("--json")

    assert [found[key] for key in ("right", "tested", "interval")] == [29, 30, clean["interval"]]
    assert [len(group) for group in found["duplicates"]] == [4]
    shutil.copy(support / "fox/0.png", support / "dog/fox.png")
    assert "with different labels in 1 group" in check()


def test_many_images_are_left_out_in_folds(check, monkeypatch):
    monkeypatch.setattr("mct_tf.heads.alarms.FOLD_BUDGET", 1)
    found = check("--json")
    assert (found["left_out_at_once"], found["right"], found["suspects"]) == (2, 30, [])


def test_one_class_or_one_image_a_class_gives_no_accuracy(mct, tmp_path):
    assert mct("check", "cifar-fs", "--support", write_classes(tmp_path, ["cat"], 1))[0] == 2
    status, output, _ = mct("check", "cifar-fs", "--support", write_classes(tmp_path, ["dog"], 1), "--json")
    assert (status, json.loads(output)["accuracy"]) == (0, None)


def test_the_interval_is_wilsons():
    assert Accuracy(81, 263).interval == pytest.approx((0.2553, 0.3662), abs=1e-4)
    # With few examples, the interval is that of fewer tests, and allows for half as many errors at its upper end.
    assert Accuracy(162, 526, completeness=0.5).interval == pytest.approx((0.2553, 1 - 0.6338 / 2), abs=1e-4)
    assert Accuracy(0, 20).interval == pytest.approx((0, 0.1611), abs=1e-4)


def test_the_python_function_returns_what_the_command_prints(check, support):
    assert mct_tf.check(support, "cifar-fs", target_precision=0.8) == check("--json", "--target-precision", 0.8)
    with pytest.raises(mct_tf.InputError, match="path of class folders"):
        mct_tf.check({"cat": []}, "cifar-fs")


def test_a_class_may_be_named_unknown(check, support):
    expected = check("--json")["right"]
    (support / "fox").rename(support / "unknown")
    findings = check("--json")
    assert (findings["right"], findings["classes"][-1]["label"]) == (expected, "unknown")
    classifier = mct_tf.Classifier("cifar-fs").set_support(support)
    assert len(classifier.suggest(class_images("owl", 5, 32), 2)) == 2
    with pytest.raises(mct_tf.InputError, match="Rename it"):
        mct_tf.Classifier("cifar-fs", unknown=True).set_support(support)
