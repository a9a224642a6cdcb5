import json

import pytest

import mct_tf
from mct_tf import InputError
from mct_tf.configs.study import load_study, shipped_studies
from mct_tf.training import studies
from mct_tf.utils.errors import DivergenceError
from tests.helpers import TINY

STUDY = """
set:
  model: {flip: false, drop_path: false, transductive: false, metric: euclidean}
  train.episodes: 2
  augment.cutout: 0
variants:
  plain:
  no-dense: {set: {train.dense_loss: false}}
  two-shots: {evaluate: {shots: 2}}
"""


def test_a_study_trains_each_config_once_pairs_its_episodes_and_skips_what_is_done(mct, data, tmp_path, monkeypatch):
    (tmp_path / "study.yaml").write_text(STUDY)
    command = ["compare", tmp_path / "study.yaml", "demo", *TINY, "--data", data, "--out", tmp_path / "runs"]
    command += ["--episodes", 20]

    plain, no_dense, two_shots = json.loads(mct(*command, "--json")[1])

    assert sorted(run.name for run in (tmp_path / "runs").iterdir()) == ["no-dense", "plain"]
    alone = mct_tf.evaluate(no_dense["run"], ways=3, queries=3, episodes=20, class_balance="uniform")
    assert no_dense["nll"] == pytest.approx(alone["nll"]) != plain["nll"]
    assert no_dense["difference"]["accuracy"] == pytest.approx(no_dense["accuracy"] - plain["accuracy"])
    assert (two_shots["run"], two_shots["shots"], two_shots["difference"]) == (plain["run"], 2, None)

    monkeypatch.delattr(studies, "evaluate")
    status, table, errors = mct(*command)
    assert (status, errors.count("has already trained")) == (0, 3)
    assert f"{100 * no_dense['accuracy']:.2f} ± " in table.splitlines()[2]

    def diverge(config, run):
        if not config.train.dense_loss:
            raise DivergenceError(f"The loss is not finite in {run.name}.")

    monkeypatch.setattr(studies, "train", diverge)
    (tmp_path / "study.yaml").write_text(STUDY.replace("dense_loss: false", "dense_loss: false, seed: 0, train.l2: 9"))
    status, table, errors = mct(*command)
    assert (status, table.splitlines()[2].split(), len(table.splitlines())) == (2, ["no-dense", "diverged"], 4)
    assert "not finite in no-dense-2" in errors


@pytest.mark.parametrize("name", shipped_studies())
def test_a_shipped_study_has_distinct_valid_variants(name):
    variants = load_study(name, "mini-imagenet-semi" if name == "distractors" else "mini-imagenet", [])
    assert len({(each.config.model_dump_json(), str(each.evaluation)) for each in variants}) == len(variants) > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variants:\n  a: {set: {model.metrik: pair}}", r"as a of .*Did you mean model\.metric"),
        ("variants:\n  a: {model.metric: pair}", r"variants\.a\.model\.metric"),
        ("variants:\n  ../a: {}", r"variants\.\.\./a"),
        ("variants:\n  a: {}\n  a: {}", "a is given twice"),
        ("variants: {}", "at least 1 item"),
        ("- a", "must hold `variants:`"),
        ("format_version: 2", "Upgrade"),
    ],
)
def test_a_bad_study_is_named(tmp_path, text, message):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.yaml", "demo", [])
