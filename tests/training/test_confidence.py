import shutil

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import assume, given
from hypothesis import strategies as st

import mct_tf
from mct_tf import Classifier, InputError
from mct_tf.heads.confidence import network_to_text, read_network
from mct_tf.heads.learned import inductive, updates
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.layers import CosineMetric
from mct_tf.models.storage import read_record
from mct_tf.training.confidence import __main__ as command
from mct_tf.training.confidence import bursts, episodes, losses, mixtures, own, sources, trainer
from mct_tf.training.confidence.batches import draw_batch, draw_batches
from mct_tf.training.confidence.library import EmbeddedSet, Library
from tests.clusters import LENGTH, NETWORK, Domain, head
from tests.helpers import image_set, tiny_config, tiny_model, write_classes


@given(seed=st.integers(0, 2**32 - 1), sizes=st.lists(st.integers(3, 90), min_size=1, max_size=30))
def test_an_episode_fits_its_plan_and_its_labels_are_true(seed, sizes):
    generator = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes) + 1), [*sizes, 20])
    *classes, unrelated_rows = np.split(np.arange(len(truth)), np.cumsum(sizes))
    for number in range(10):
        plan = episodes.plan_for_learned_head(generator, classes, is_large=number % 3 == 0)
        episode = episodes.draw_episode(generator, plan, classes, unrelated_rows)
        chosen = truth[episode.support_rows[np.cumsum(plan.shots) - 1]].tolist()
        np.testing.assert_array_equal(truth[episode.support_rows], np.repeat(chosen, plan.shots))
        distinct_rows = {*episode.support_rows, *episode.query_rows[: plan.query_count]}
        assert len(distinct_rows) == plan.shots.sum() + plan.query_count
        expected = [chosen.index(each) if each in chosen else episodes.OOD_LABEL for each in truth[episode.query_rows]]
        assert episode.query_labels.tolist() == expected
        assert len(expected) == plan.query_count + plan.later_count


@pytest.mark.slow
def test_a_training_batch_gets_the_answers_of_prediction(monkeypatch):
    labels = np.repeat(np.arange(4), 12)
    embeddings = Domain()(labels)
    metric = CosineMetric()
    metric.build((None, 1, 1, LENGTH))
    library = Library([EmbeddedSet("a", metric, embeddings, labels)])
    plan = episodes.Plan(
        shots=np.array([1, 3, 2]), query_count=9, mix="dirichlet", open_set=True, episode_count=2, has_bursts=False
    )
    generators = map(np.random.default_rng, range(2))
    drawn = [episodes.draw_episode(generator, plan, library.classes[0], np.arange(0)) for generator in generators]
    remaining = iter(drawn)
    monkeypatch.setattr(episodes, "draw_episode", lambda *_: next(remaining))

    batch = tf.nest.map_structure(tf.constant, draw_batch(np.random.default_rng(0), library, 0, plan))
    prepared, later_logits = losses.run_inductive(NETWORK, batch)
    state = updates.run_updates(NETWORK, prepared, steps=10, open_set=1.0)
    summary = inductive.summarize_refined(NETWORK, prepared, state, open_set=1.0)
    later_logits = inductive.refined_logits(NETWORK, summary, batch.later_from_members, later_logits)

    chosen = head(unknown=True)
    for row, episode in enumerate(drawn):
        fitted = chosen.fit(embeddings[:, episode.support_rows], plan.support_labels, 3)
        queries, later = np.split(embeddings[:, episode.query_rows], [9], axis=1)
        probabilities, familiarity = chosen.predict_transductive(fitted, queries)
        np.testing.assert_allclose(tf.nn.softmax(state.logits.classes[row]), probabilities, atol=1e-3)
        np.testing.assert_allclose(tf.sigmoid(state.logits.familiarity[row, :, 0]), familiarity, atol=1e-3)
        refined = chosen.predict_inductive(fitted, chosen.refine(fitted, queries), later)
        np.testing.assert_allclose(tf.nn.softmax(later_logits.classes[row]), refined.probabilities, atol=1e-3)


@pytest.fixture
def vector_file(tmp_path):
    labels = np.arange(10).repeat(12)
    (tmp_path / "encoder").mkdir()
    np.savez(tmp_path / "encoder/set.npz", vectors=Domain(apart=0.3)(labels)[0], labels=labels)
    return tmp_path / "encoder/set.npz"


@pytest.mark.slow
def test_the_command_resumes_and_fits_a_network_that_has_learned(vector_file, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MIXTURES_PER_SET", 1)
    monkeypatch.setattr(trainer, "STEPS_PER_CHECKPOINT", 30)
    save = trainer._Trainer.save
    saved_at = []

    def save_and_stop_once(self, path):
        save(self, path)
        saved_at.append(self.steps_done)
        if len(saved_at) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer._Trainer, "save", save_and_stop_once)
    out = tmp_path / "out/network.npz"
    with pytest.raises(KeyboardInterrupt):
        command.fit_network([vector_file], out, batch_count=12, steps=60)
    command.fit_network([vector_file], out, batch_count=12, steps=60)
    assert saved_at == [30, 60]
    assert list(out.parent.iterdir()) == [out]

    batches = draw_batches(sources.read_libraries([vector_file]), count=12, seed=1)
    before = own.score_batches(trainer.untrained_network(), batches, update_count=2)
    after = own.score_batches(read_network(out.read_bytes()), batches, update_count=2)
    assert after.losses.mean() < 0.9 * before.losses.mean()


def test_a_file_of_one_model_counts_as_often_as_it_is_given(vector_file):
    other = shutil.copy(vector_file, vector_file.with_name("other.npz"))
    library = sources.read_one_model([vector_file, other, vector_file])
    assert {each.name: each.weight for each in library.sets} == {"set": 2, "other": 1}


def test_a_file_of_vectors_gives_its_set_in_every_form(vector_file):
    libraries = sources.read_libraries([vector_file])
    original, fine_grained, merged = libraries[0].sets
    [mixed], [centred], [whitened], [projected] = (library.sets for library in libraries[1:5])
    assert fine_grained.embeddings.var(axis=1).sum() < original.embeddings.var(axis=1).sum()
    assert [len(set(each.labels)) for each in (original, merged, mixed)] == [10, 5, sources.MIXED_CLASSES_PER_SET]
    assert np.linalg.norm(centred.embeddings.mean(axis=1)) < 0.05 < np.linalg.norm(original.embeddings.mean(axis=1))
    assert np.ptp(np.log(whitened.embeddings[0].var(axis=0))) < 0.5
    assert projected.embeddings.shape[-1] in sources.PROJECTED_LENGTHS
    weights = [each.weight for library in libraries for each in library.sets]
    assert sum(weights[7:]) / sum(weights) == pytest.approx(sources.GENERATED_SHARE)


@given(seed=st.integers(0, 2**32 - 1))
def test_a_generated_set_has_unit_vectors_whose_classes_can_be_told_apart(seed):
    generated = mixtures.generate_set(np.random.default_rng(seed), weight=1)
    [vectors], labels = generated.embeddings, generated.labels
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1, atol=1e-5)
    class_count = labels.max() + 1
    means = vectors[::2].T @ np.eye(class_count, dtype="f")[labels[::2]] / np.bincount(labels[::2])
    predicted = np.argmax(vectors[1::2] @ means - (means**2).sum(axis=0) / 2, axis=1)
    assert np.mean(predicted == labels[1::2]) > 1.2 / class_count


@pytest.mark.parametrize(
    ("loss_change", "accuracy_change", "expected"),
    [([-0.2, -0.21], [0, 0], True), ([-0.3, 0.1], [0.1, 0.1], False), ([-0.2, -0.21], [0, -0.01], False)],
)
def test_a_fit_is_better_only_if_that_is_clear_and_costs_no_accuracy(loss_change, accuracy_change, expected):
    before = own.BatchScores(losses=np.ones(2), accuracies=np.ones(2))
    after = own.BatchScores(losses=before.losses + loss_change, accuracies=before.accuracies + accuracy_change)
    assert own.is_better(before, after) is expected


@pytest.mark.parametrize("count", [3, 12])
def test_the_fit_is_judged_on_other_images_and_if_possible_other_classes(count):
    images = image_set(count, 8)
    halves = own.embed_halves(tiny_model(), images.images, images.rows_by_class(), seed=0)
    first, second = ({row.tobytes() for row in each.embeddings[0]} for each in halves)
    assert (len(first), len(second), len(first & second)) == (4 * count, 4 * count, 0)
    assert len(set(halves[0].labels)) == (3 if count == 3 else 6)


@pytest.mark.slow
def test_a_run_ends_by_fitting_and_its_best_model_carries_the_result(tmp_path, monkeypatch):
    data = write_classes(tmp_path / "data", [f"class{number:02}" for number in range(25)], 25)
    verdicts = iter([KeyboardInterrupt, True, False])

    def is_better(before, after):
        assert not np.array_equal(before, after)
        if (verdict := next(verdicts)) is KeyboardInterrupt:
            raise verdict
        return verdict

    def nudge(network, *_):
        return ConfidenceNetwork({name: weight + 0.02 for name, weight in network.weights.items()})

    monkeypatch.setattr(own, "is_better", is_better)
    monkeypatch.setattr(own.trainer, "fit", nudge)
    monkeypatch.setattr(own, "HELD_OUT_BATCHES", 2)
    config, run = tiny_config("train.episodes=4", "augment.cutout=0", "validation.confidence_steps=1"), tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        mct_tf.train(config, run, data)
    best, last = mct_tf.train(config, run, data), mct_tf.load_model(run / "last.keras")

    assert keras.saving.load_model(run / "best.keras").optimizer.iterations == read_record(run / "best.keras").episode
    best.with_precision("float32").save(tmp_path / "copy.keras")
    images = image_set(2, 4).images

    def probabilities(model, balance):
        return Classifier(model, class_balance=balance).set_support(images[::4], "ab")(images).probabilities

    np.testing.assert_array_equal(probabilities(best, "uniform"), probabilities(last, "uniform"))
    np.testing.assert_array_equal(probabilities(best, "estimated"), probabilities(tmp_path / "copy.keras", "estimated"))
    assert not np.array_equal(probabilities(best, "estimated"), probabilities(last, "estimated"))

    rejected = shutil.copy(run / "last.keras", tmp_path / "rejected.keras")
    own.fit_own_confidence(rejected, image_set(4, 25), config)
    assert rejected.read_bytes() == (run / "last.keras").read_bytes()


def test_a_damaged_or_newer_network_is_named(monkeypatch):
    carrier = tiny_model()
    with monkeypatch.context() as patch:
        patch.setattr("mct_tf.heads.learned.network_file.FORMAT_VERSION", 4)
        carrier.own_confidence = network_to_text(NETWORK)
    with pytest.raises(InputError, match="Upgrade"):
        Classifier(carrier)
    carrier.own_confidence = carrier.own_confidence[:400]
    with pytest.raises(InputError, match="damaged"):
        Classifier(carrier)


@given(seed=st.integers(0, 2**32 - 1))
def test_a_made_frame_keeps_its_label_and_lies_nearest_its_own_burst(seed):
    generator = np.random.default_rng(seed)
    truth = np.arange(80) % 4
    episode = episodes.Episode(support_rows=np.arange(20), query_rows=np.arange(20, 80), query_labels=truth[20:])
    frames = bursts.choose_frames(generator, episode, support_labels=truth[:20])
    np.testing.assert_array_equal(truth[frames.rows], truth)
    assert len(set(frames.rows)) < 80

    images = Domain(seed)(truth)
    means = np.stack([images[:, truth == label].mean(axis=1) for label in truth], axis=1)
    [made] = bursts.frame_embeddings(
        generator, frames, images[:, frames.rows], means, (images - means)[:, ::-1], LENGTH
    )
    np.testing.assert_allclose(np.linalg.norm(made, axis=1), 1, atol=1e-5)
    cosines = made @ made.T
    is_same_burst = frames.rows[:, None] == frames.rows
    is_other_burst_of_class = ~is_same_burst & (truth[:, None] == truth)
    # Now and then, each class is a single burst.
    assume(is_other_burst_of_class.any())
    assert cosines[is_same_burst & ~np.eye(80, dtype=bool)].mean() > cosines[is_other_burst_of_class].mean()
