import csv
import dataclasses
import html.parser
import json

import numpy as np
import pytest

from mct_tf import Classifier, InputError, InputWarning
from mct_tf.classify.predictions import Predictions
from mct_tf.cli.output.prediction_outputs import PredictionOutputs
from mct_tf.encoders.networks.embedder import Embedder
from mct_tf.io.inputs.queries import find_queries
from mct_tf.io.inputs.support_set import SupportSet
from tests.helpers import class_images, encoded, tiny_model, write_classes

CLASSES = ["<b>猫", "=1+1", "Fruit/Apple"]
# Each query's file, and its probabilities.
QUERIES = {
    '<b>猫/"><script>.png': [0.9, 0.1, 0.0],
    "<b>猫/2020/b.png": [0.5, 0.3, 0.2],
    "=1+1/c.png": [0.7, 0.2, 0.1],
    "Fruit/Apple/d.png": [0.1, 0.1, 0.8],
    "other/e\n.png": [0.2, 0.2, 0.6],
}


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def give(tmp_path):
    paths = [tmp_path / "query" / name for name in QUERIES]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encoded(class_images(path.name, 1)[0]))
    (example := tmp_path / paths[0].name).write_bytes(encoded(class_images("b", 1)[0]))
    probabilities = np.array(list(QUERIES.values()), np.float32)
    predictions = Predictions(CLASSES, probabilities, list(map(str, paths)), {2: "<i>.png is damaged"})

    def give(as_json=False, csv=None, report=None, threshold=0, **changes):
        answers = PredictionOutputs(as_json, csv, report)
        answers.write(
            dataclasses.replace(predictions, **changes).with_threshold(threshold),
            find_queries([tmp_path / "query"]),
            SupportSet([example], ["=1+1"]),
        )

    return give


def test_class_folders_among_the_queries_give_accuracy_and_a_confusion_matrix(give, capsys):
    give()
    summary, _, *rows = capsys.readouterr().out.split("\n\n")[1].splitlines()
    assert (
        summary.startswith("Accuracy 60.0%: 3 of 4 images")
        and "Counted as wrong: 1 in folders that are no class" in summary
    )
    assert [row.split() for row in rows] == [
        ["1", "<b>猫", "2", "0", "0"],
        ["2", "=1+1", "1", "0", "0"],
        ["3", "Fruit/Apple", "0", "0", "1"],
    ]

    give(as_json=True)
    output, errors = capsys.readouterr()
    assert [row["true_label"] for row in json.loads(output)] == [CLASSES[0], *CLASSES, None]
    assert "Accuracy 60.0%" in errors


def test_the_csv_holds_every_probability_and_no_formula(give, tmp_path):
    give(csv=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert header == ["path", "label", "confidence", "true_label", "p(<b>猫)", "p(=1+1)", "p(Fruit/Apple)"]
    assert rows[2] == [str(tmp_path / "query/=1+1/c.png"), "<b>猫", 0.7, "'=1+1", 0.7, 0.2, 0.1]
    assert [row[4:] for row in rows] == list(QUERIES.values())


def test_the_report_groups_by_class_with_the_least_sure_first_and_names_stay_text(give, tmp_path):
    give(report=tmp_path / "out.html")
    page, names = Page(tmp_path / "out.html"), [name.replace("\n", "\\n") for name in QUERIES]
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    example = '"><script>.png'
    assert [image["alt"] for image in images] == [names[1], names[2], names[0], example, names[4], names[3]]
    assert all(image["src"].startswith("data:image/jpeg;base64,") for image in images)
    assert not {"script", "i", "link"} & {tag for tag, _ in page.tags}
    assert [each["title"].split("\n")[0] for _, each in page.tags if each.get("class") == "wrong"] == [names[2]]
    assert all(text in page.text for text in ("<b>猫 (3)", "<i>.png is damaged", "Accuracy 60.0%: 3 of 4"))


def test_below_the_threshold_every_output_says_unknown(give, tmp_path, capsys):
    give(as_json=True, csv=tmp_path / "out.csv", report=tmp_path / "out.html", threshold=0.7)

    output, errors = capsys.readouterr()
    labels = [CLASSES[0], "unknown", CLASSES[0], CLASSES[2], "unknown"]
    assert [row["label"] for row in json.loads(output)] == labels
    assert json.loads(output)[1]["confidence"] == 0.5
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["label"] for row in csv.DictReader(file)] == labels
    summary, header, first_row = errors.splitlines()[:3]
    assert '2 of 4 images got their folder\'s label, and 1 got "unknown"' in summary
    assert summary.endswith('Of 1 in folders that are no class, 1 rightly got "unknown".')
    assert (header.split()[-1], first_row.split()[2:]) == ("unknown", ["1", "0", "0", "1"])
    page = Page(tmp_path / "out.html")
    assert [each["alt"] for tag, each in page.tags if tag == "img"][-2:] == ["<b>猫/2020/b.png", "other/e\\n.png"]
    assert "unknown (2)" in page.text and "likeliest: Fruit/Apple" in page.text


@pytest.mark.parametrize(
    ("threshold", "classes", "message"),
    [
        (60, "ab", "from 0 to 1"),
        (np.nan, "ab", "from 0 to 1"),
        (0.5, ["a", "unknown"], "Rename"),
        (0.5, "a", "one class"),
    ],
)
def test_a_threshold_that_cannot_work_is_refused(threshold, classes, message):
    predictions = Predictions(list(classes), np.eye(len(classes)), [None] * len(classes))
    assert predictions.with_threshold(0).labels == list(classes)
    with pytest.raises(InputError, match=message):
        predictions.with_threshold(threshold)


@pytest.mark.filterwarnings("error")
def test_with_unknown_every_output_has_the_familiarity_and_rejects_by_it(give, tmp_path, capsys):
    settings = {"familiarity": np.array([0.9, 0.25, 0.5, 0.125, 1.0]), "unknown": True}
    give(as_json=True, csv=tmp_path / "out.csv", report=tmp_path / "out.html", threshold=0.65, **settings)

    expected = list(
        zip([CLASSES[0], "unknown", CLASSES[0], "unknown", "unknown"], settings["familiarity"], strict=True)
    )
    assert [(row["label"], row["familiarity"]) for row in json.loads(capsys.readouterr().out)] == expected
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [(row["label"], float(row["familiarity"])) for row in csv.DictReader(file)] == expected
    assert all(text in Page(tmp_path / "out.html").text for text in ("unknown (3)", "familiarity 25% (low)"))
    give(**settings)
    assert capsys.readouterr().out.splitlines()[4].split()[:3] == ["unknown", "0.800", "0.125"]


@pytest.mark.filterwarnings("error")
def test_without_unknown_many_unfamiliar_images_get_labels_and_a_warning(give, capsys):
    give(familiarity=np.full(5, 0.6))
    with pytest.warns(InputWarning, match="2 of 5 images look like none of the classes.*--unknown"):
        give(familiarity=np.array([0.9, 0.2, 0.6, 0.1, 1.0]))
    assert "\nunknown " not in capsys.readouterr().out


def test_a_class_named_unknown_is_refused_only_with_that_option(mct, run, tmp_path):
    write_classes(tmp_path, ["cat", "unknown"], 1)
    status, _, errors = mct("predict", run, "--support", tmp_path, "--query", tmp_path, "--unknown")
    assert (status, "Rename" in errors) == (2, True)
    with pytest.raises(InputError, match="Rename"):
        Classifier(run, unknown=True).set_support(tmp_path)
    assert Classifier(run).set_support(tmp_path)(tmp_path).labels == ["cat", "unknown"]


def test_predict_takes_a_threshold(mct, run, tmp_path):
    write_classes(tmp_path, ["cat", "dog"], 2)
    status, output, _ = mct("predict", run, "--support", tmp_path, "--query", tmp_path, "--json", "--threshold", 1)
    assert (status, {row["label"] for row in json.loads(output)}) == (0, {"unknown"})


def test_results_replace_no_image_and_not_each_other(give, tmp_path):
    with pytest.raises(InputError, match="is an image"):
        give(report=tmp_path / "query/=1+1/c.png")
    with pytest.raises(InputError, match="a file of its own"):
        give(csv=tmp_path / "out", report=tmp_path / "query/../out")
    with pytest.raises(InputError, match="it is a folder"):
        give(csv=tmp_path)


def test_a_corrupt_query_is_named_and_skipped_but_a_corrupt_support_image_stops(mct, run, tmp_path):
    support, query = (write_classes(tmp_path / name, ["cat", "dog"], 2) for name in ("support", "query"))
    arguments = ["predict", run, "--support", support, "--query", query, "--json", "--csv", tmp_path / "out.csv"]
    clean_status, clean, _ = mct(*arguments)
    (query / "cat/00.png").write_bytes((query / "cat/0.png").read_bytes()[:100])

    status, output, errors = mct(*arguments)

    assert (clean_status, status, output) == (0, 3, clean)
    assert f"Not classified: {query / 'cat/00.png'} cannot be decoded" in errors
    assert (tmp_path / "out.csv").read_text().startswith('"path"')

    (query / "cat/00.png").rename(support / "cat/00.png")
    status, output, errors = mct(*arguments)
    assert (status, output) == (2, "")
    assert str(support / "cat/00.png") in errors


@pytest.mark.parametrize("images_in_memory", [2, 100])
def test_python_skips_unreadable_queries_only_when_asked(images_in_memory, monkeypatch):
    model, images = tiny_model(), list(class_images("a", 5))
    monkeypatch.setattr(
        "mct_tf.encoders.encoder.MAX_BYTES_IN_MEMORY", images_in_memory * Embedder(model).bytes_per_image
    )
    classifier = Classifier(model).set_support(images[:2], "ab")
    mixed = [b"", *images[:3], "missing.png", *images[3:]]

    predictions = classifier(mixed, skip_unreadable=True)

    np.testing.assert_allclose(predictions.probabilities, classifier(images).probabilities, atol=1e-5)
    assert list(predictions.skipped) == [0, 4] and "missing.png" in predictions.skipped[4]
    with pytest.raises(InputError, match="is not a JPEG"):
        classifier(mixed)
    with pytest.raises(InputError, match="None of the 3 images can be read"):
        classifier([b""] * 3, skip_unreadable=True)
