"""Sets the score above which a part is defective, and estimates the share of good parts that it will reject.

The evidence is the *held-out scores*: that of each good example, measured against the other good examples. A few scores
cannot show a tail, so their logarithms are taken to be normally distributed.

Shapes: G good parts, B bad parts.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from mct_tf.utils.errors import InputError

DEFAULT_FALSE_ALARMS = 0.05
# Two or three scores may agree by chance. So their variance is pooled with this usual deviation of the logarithms,
# which counts as much as so many further scores.
USUAL_LOG_DEVIATION = 0.15
USUAL_DEVIATION_WEIGHT = 2
# Once this many held-out scores lie above the threshold, they show the tail themselves, and no curve is assumed.
MIN_SCORES_IN_TAIL = 5
# The range of the false alarms holds the true share with this probability.
RANGE_COVERAGE = 0.9
# An example is suspect if its logarithm is this many robust deviations above the median.
SUSPECT_DEVIATIONS = 3.5
# With fewer scores, a defect spoils the median too.
MIN_SCORES_TO_SUSPECT = 4
# A blank photo can score 0, which has no logarithm.
MIN_SCORE = 1e-3


class LogNormal(NamedTuple):
    """The distribution of the logarithms of some scores."""

    mean: float
    deviation: float
    degrees_of_freedom: int


def check_false_alarms(share: float | None) -> None:
    """Raises `InputError` unless the share is None or usable."""
    if share is not None and not 0 < share < 1:
        raise InputError(f"--false-alarms (false_alarms) is a share between 0 and 1, such as 0.05. Received: {share}")


def choose_threshold(good_scores: np.ndarray, bad_scores: np.ndarray, false_alarms: float | None) -> float:
    """Returns the threshold for a share of false alarms. Without a share, any bad scores (B,) decide."""
    if false_alarms is None and len(bad_scores):
        return _separating_threshold(good_scores, bad_scores)
    share = DEFAULT_FALSE_ALARMS if false_alarms is None else false_alarms
    count = len(good_scores)
    # A new score is equally likely to fall into each of the G + 1 gaps between the held-out ones.
    scores_in_tail = int(share * (count + 1))
    if scores_in_tail >= MIN_SCORES_IN_TAIL:
        return float(np.sort(good_scores)[-scores_in_tail])
    # Student's t allows for the error of the deviation. A prediction interval would also allow for that of the mean,
    # but held-out scores already run a little high, since each is measured against fewer good photos.
    fitted = _fit_log_normal(good_scores)
    deviations = stats.t.isf(share, fitted.degrees_of_freedom)
    return float(np.exp(fitted.mean + deviations * fitted.deviation))


def false_alarm_range(good_scores: np.ndarray, threshold: float) -> tuple[float, float]:
    """Returns the least and the greatest share of good parts that the threshold plausibly rejects."""
    count = len(good_scores)
    scores_in_tail = int(np.sum(good_scores >= threshold))
    if scores_in_tail >= MIN_SCORES_IN_TAIL:
        least, greatest = stats.beta.interval(RANGE_COVERAGE, scores_in_tail, count + 1 - scores_in_tail)
        return float(least), float(greatest)
    fitted = _fit_log_normal(good_scores)
    deviations = (np.log(max(threshold, MIN_SCORE)) - fitted.mean) / fitted.deviation
    # The first term is the error of the mean, and the second is that of the deviation.
    standard_error = np.sqrt(1 / count + deviations**2 / (2 * fitted.degrees_of_freedom))
    lowest, highest = stats.norm.interval(RANGE_COVERAGE, deviations, standard_error)
    return float(stats.norm.sf(highest)), float(stats.norm.sf(lowest))


def find_suspects(good_scores: np.ndarray) -> np.ndarray:
    """Returns whether each good score (G,) is so far above the others that its photo may show a defect."""
    if len(good_scores) < MIN_SCORES_TO_SUSPECT:
        return np.zeros(len(good_scores), bool)
    logarithms = _logarithms(good_scores)
    deviation = max(USUAL_LOG_DEVIATION, stats.median_abs_deviation(logarithms, scale="normal"))
    return logarithms > np.median(logarithms) + SUSPECT_DEVIATIONS * deviation


def _separating_threshold(good_scores: np.ndarray, bad_scores: np.ndarray) -> float:
    """Returns the middle of the gap between two scores at which false alarms and missed defects are fewest.

    The two kinds of error count by their shares. Of equally good gaps, the widest is taken.
    """
    good = _logarithms(good_scores)
    bad = _logarithms(bad_scores)
    ordered = np.sort(np.concatenate([good, bad]))
    middles = (ordered[:-1] + ordered[1:]) / 2
    errors = np.mean(good > middles[:, None], axis=1) + np.mean(bad <= middles[:, None], axis=1)
    widths = np.where(np.isclose(errors, errors.min()), np.diff(ordered), -1)
    return float(np.exp(middles[widths.argmax()]))


def _fit_log_normal(scores: np.ndarray) -> LogNormal:
    logarithms = _logarithms(scores)
    squares = len(scores) * logarithms.var() + USUAL_DEVIATION_WEIGHT * USUAL_LOG_DEVIATION**2
    degrees_of_freedom = len(scores) - 1 + USUAL_DEVIATION_WEIGHT
    return LogNormal(logarithms.mean(), np.sqrt(squares / degrees_of_freedom), degrees_of_freedom)


def _logarithms(scores: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.asarray(scores, np.float64), MIN_SCORE))
