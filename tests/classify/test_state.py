"""A classifier makes the familiarity's own series of updates only if somebody needs it."""

import json
from unittest import mock

import numpy as np
import pytest

from mct_tf.classify.state import ClassifierState
from mct_tf.heads.learned import updates
from mct_tf.heads.metrics import Cosine
from mct_tf.io.inputs.support_set import SupportSet
from tests.clusters import LENGTH, Domain
from tests.helpers import write_classes


@pytest.fixture
def run_updates(monkeypatch):
    spy = mock.Mock(wraps=updates.run_updates)
    monkeypatch.setattr(updates, "run_updates", spy)
    return spy


@pytest.mark.parametrize(("unfamiliar_count", "series"), [(0, 1), (20, 2)])
def test_the_second_series_runs_only_if_some_queries_seem_unfamiliar(run_updates, unfamiliar_count, series):
    draw, labels = Domain(), np.arange(3).repeat(5)
    encoder = mock.Mock(words=None, description=mock.Mock(metric=Cosine(LENGTH), steps=10, own_confidence=None))
    support = SupportSet([None] * len(labels), [*map(str, labels)], embeddings=draw(labels))
    state = ClassifierState.create(encoder).with_support(support)
    queries = np.hstack([draw(np.arange(40) % 3), Domain(1)(np.zeros(unfamiliar_count, int))])

    quick = state.replace(needs_familiarity=False).answer(queries)

    assert run_updates.call_count == series
    np.testing.assert_array_equal(quick.probabilities, state.answer(queries).probabilities)
    assert (quick.familiarity[40:] < 0.5).all()


def test_predict_makes_it_for_the_outputs_that_show_the_familiarity(
    mct, checkpoint, run_updates, tmp_path, monkeypatch
):
    monkeypatch.setattr("mct_tf.classify.state.MIN_UNFAMILIAR_SHARE_FOR_UPDATES", 2)
    arguments = ["predict", checkpoint, "--support", write_classes(tmp_path / "support", "ab", 2)]
    arguments += ["--query", write_classes(tmp_path / "query", "ab", 6)]
    assert mct(*arguments)[0] == 0
    assert run_updates.call_count == 1
    assert len(json.loads(mct(*arguments, "--json")[1])) == 12
    assert run_updates.call_count == 1 + 2
