"""The docs' examples run, their commands exist, and their links lead somewhere."""

import re
import shlex
import shutil

import pytest
import typer

import mct_tf.export
from mct_tf.cli.parser import app
from tests.helpers import CHECKOUT, write_classes
from tests.inspection.parts import write_washers
from tests.io.keywords.files import write_keyword_sidecar

PAGES = sorted([CHECKOUT / "README.md", *CHECKOUT.glob("docs/**/*.md"), *CHECKOUT.glob("mct_tf/models/*.md")])
# Only to save time.
SHORTER = {"steps_per_epoch=200": "steps_per_epoch=2", "count=10": "count=1", "episodes=100": "episodes=2"}
# The others train, serve, or wait for the user.
QUICK_COMMANDS = ("check", "predict", "search", "cache", "embed", "inspect", "tag")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(found[1], comments=True) for line in lines if (found := re.search(r"(?:^|/)mct (.*)", line))]


def is_quick(words):
    needs_more = {"--server", "--ray", "runs/grocery"} & set(words)
    return words[0] in QUICK_COMMANDS and not needs_more


def pages(where):
    return pytest.mark.parametrize(
        "page", list(filter(where, PAGES)), ids=lambda page: page.relative_to(CHECKOUT).as_posix()
    )


@pytest.fixture
def workplace(tmp_path, monkeypatch, published_siglip):
    """The folders that the docs speak of."""
    monkeypatch.chdir(tmp_path)
    write_classes(tmp_path / "labeled", ["dress", "hat"], 3, 32)
    write_classes(tmp_path / "more", ["skirt"], 2, 32)
    (tmp_path / "photos").mkdir()
    for number, file in enumerate(sorted(write_classes(tmp_path / "all", ["dress", "hat"], 7, 32).glob("*/[3-6].*"))):
        shutil.copy(file, tmp_path / f"photos/{number}.jpg")
    (tmp_path / "photos/labels.csv").write_text("path,label\n0.jpg,dress\n1.jpg,dress\n4.jpg,hat\n5.jpg,hat\n")
    washers = write_washers(tmp_path / "washers", good=3, each=1)
    shutil.move(washers / "train/good", tmp_path / "good")
    shutil.move(washers / "test/good", tmp_path / "parts")
    shutil.move(washers / "test", tmp_path / "bad")
    (shutil.copytree(tmp_path / "photos", tmp_path / "library") / "labels.csv").unlink()
    for number, keyword in {0: "Birds|Owl", 1: "Birds|Owl", 4: "Birds|Ibis", 5: "Birds|Ibis"}.items():
        write_keyword_sidecar(tmp_path / f"library/{number}.jpg", [keyword])
    return tmp_path


@pytest.mark.slow
@pages(lambda page: blocks(page, "python"))
def test_the_python_examples_run_in_their_order(page, workplace, run, monkeypatch, capsys):
    code = "\n".join(blocks(page, "python"))
    if "mct-demo" in code:
        shutil.copytree(run, "mct-demo/run")
        write_classes(workplace / "mct-demo/data", [f"class{number}" for number in range(40)], 16, 32)
        for name in ("support", "query"):
            write_classes(workplace / "mct-demo" / name, ["a", "b"], 3)
    for long, short in SHORTER.items():
        code = code.replace(long, short)
    if "classifier.onnx" in code:
        mct_tf.export.export_model(run, "classifier.onnx", format="onnx", support="labeled")
    if "localhost:8501" in code:
        from tests.export.server import serving

        stored_support = None if "set_support" in code else "labeled"
        version = mct_tf.export.export_model(run, workplace / "served", support=stored_support)
        with serving({"mct": version.parent}, workplace) as server:
            exec(code.replace("http://localhost:8501/v1/models/mct", server.url("mct")), {})
    else:
        exec(compile(code, page.name, "exec"), {})
    assert capsys.readouterr().out


@pytest.mark.slow
@pages(lambda page: any(map(is_quick, commands(page))))
def test_the_quick_commands_run(page, workplace, mct):
    for words in commands(page):
        if is_quick(words):
            status, output, errors = mct(*words)
            assert status == 0 and output, (words, errors)


@pages(commands)
def test_every_command_parses(page):
    for name, *words in commands(page):
        typer.main.get_command(app).commands[name].make_context(name, words)


@pages(lambda page: "](" in page.read_text("utf-8"))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
