import numpy as np
import pytest

from mct_tf.labeling.predictions import EffectTracker, PhotoPredictions


@pytest.mark.parametrize(
    ("labels", "declared", "unseen"), [("aabb", "", 0), ("ab", "", 1), ("aabc", "", 0.5), ("ab", "ab", 0)]
)
def test_the_estimate_is_lower_while_classes_are_still_turning_up(labels, declared, unseen):
    ones = np.ones(len(given := [*labels, "(none)", None]))
    predictions = PhotoPredictions(
        sorted(set(labels)), given, ones > 0, np.int64(ones), 0.7 * ones, 0.9 * ones, declared=declared
    )
    assert predictions.estimated_accuracy == pytest.approx(0.7 ** (0.8 + unseen))
    assert predictions._replace(familiarity=0.4 * ones).estimated_accuracy == 0


def test_labels_have_stopped_helping_once_many_change_few_answers():
    def predictions(labels, of_dog):
        ones, given = np.ones(200), ["cat"] * labels + [None] * (200 - labels)
        return PhotoPredictions(["cat", "dog"], given, ones > 0, np.int64(np.arange(200) >= 200 - of_dog), ones, ones)

    tracker = EffectTracker()
    effects = [
        tracker.effect(predictions(*each)) for each in ((4, 0), (12, 30), (20, 90), (28, 90), (36, 91), (20, 90))
    ]
    assert effects == [None, None, (16, 0.5, False), (16, 60 / 172, False), (16, 1 / 164, True), (16, 0.5, False)]


def test_labels_have_not_stopped_helping_while_the_photos_are_unfamiliar():
    tracker = EffectTracker()
    ones = np.ones(200)
    for count in (4, 24):
        labels = ["cat"] * count + [None] * (200 - count)
        effect = tracker.effect(PhotoPredictions(["cat"], labels, ones > 0, np.zeros(200, int), ones, 0.1 * ones))
    assert effect == (20, 0, False)
