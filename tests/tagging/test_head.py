"""The head, on generated patches in which each label is a few patches of its own direction."""

import hypothesis
import numpy as np
from hypothesis import strategies

from mct_tf.heads.tags import fitting
from mct_tf.heads.tags.detectors import detect
from mct_tf.tagging import pool
from mct_tf.tagging.measures import measure
from mct_tf.utils.arrays import xp

WIDTH = 128
PATCHES = 64
LABELS = 4
EXAMPLES = 20


def photos(count=120):
    """Returns vectors, patches and the truth. Label l covers the patches from 8 * l on. The vectors are noise."""
    generator = np.random.default_rng(0)
    truth = generator.random((count, LABELS)) < 0.25
    truth[np.arange(EXAMPLES), np.arange(EXAMPLES) % LABELS] = True
    patches = generator.normal(size=(count, PATCHES, WIDTH)) + 0.5 * generator.normal(size=(count, 1, WIDTH))
    for label in range(LABELS):
        patches[truth[:, label], 8 * label : 8 * label + 8, label] += 12
    return xp.unit(np.float32(generator.normal(size=(count, WIDTH)))), xp.unit(np.float32(patches)), truth


def test_small_things_are_found_and_located_although_examples_list_one_label():
    vectors, patches, truth = photos()
    listed = np.eye(LABELS, dtype=bool)[np.arange(EXAMPLES) % LABELS]
    found = detect(fitting.fit_detectors(vectors, patches, listed, None), vectors[EXAMPLES:], patches[EXAMPLES:])
    probabilities = xp.sigmoid(found.logits)
    measures = measure(probabilities, truth[EXAMPLES:], 0.5)
    assert measures.mean_average_precision > 0.85 and measures.macro_f1 > 0.7
    assert abs(probabilities.mean() - truth[EXAMPLES:].mean()) < 0.08
    rows, labels = np.nonzero(truth[EXAMPLES:])
    assert np.mean(found.responses.argmax(axis=1)[rows, labels] // 8 == labels) > 0.9


@hypothesis.settings(max_examples=5)
@hypothesis.given(strategies.permutations(range(EXAMPLES)), strategies.permutations(range(EXAMPLES, 40)))
def test_the_order_of_the_photos_does_not_matter(examples, unlabeled):
    vectors, patches, truth = photos(40)

    def logits(order):
        detectors = fitting.fit_detectors(vectors[order], patches[order], truth[order[:EXAMPLES]], None)
        return detect(detectors, vectors, patches).logits

    np.testing.assert_allclose(logits([*examples, *unlabeled]), logits(list(range(40))), atol=0.02)


def test_a_name_that_fits_no_photo_gets_none():
    vectors, patches, truth = photos()
    vectors[:, 0] = np.where(truth[:, 0], 0.5, 0)
    names = np.zeros((2, WIDTH + 1), np.float32)
    names[0, 0] = 20
    names[1, 1] = 2
    names[:, -1] = -13
    detectors = fitting.fit_detectors(vectors, patches, np.zeros((0, 2), bool), names)
    is_given = detect(detectors, vectors, patches).logits > 0
    assert is_given[:, 0].tolist() == truth[:, 0].tolist() and not is_given[:, 1].any()


def test_the_examples_are_bounded_and_a_rare_label_keeps_its_own(monkeypatch):
    monkeypatch.setattr(pool, "MAX_EXAMPLES", 10)
    rows = pool._spread_over_labels(list(range(100)), [["common"]] * 97 + [["rare"]] * 3)
    assert len(rows) == 10 and rows[-3:] == [97, 98, 99]
