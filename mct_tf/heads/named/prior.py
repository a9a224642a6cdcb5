"""Adds the evidence of the class names to the learned head, when every class also has examples.

The model is that each name is either *valid* or says nothing. If it is valid, a softmax over the names' logits tends to
pick it for the images of its class. Bayes' rule on the examples gives the sharpness of that softmax, and each name's
probability of being valid. Names such as `c1`, and misleading names, therefore have almost no effect.

Shapes: V views, N images, S examples, C classes, K the length of an embedding, W the length of a text's vector.
"""

from typing import NamedTuple

import numpy as np

from mct_tf.utils.arrays import Array, xp

# The candidate factors on the names' logits. The largest trusts the text model's own sharpness.
SHARPNESSES = np.array([0.25, 0.5, 1.0])
# The candidate shares of the names that are valid.
VALID_SHARES = np.array([0.0, 0.5, 0.9, 0.99])
# The prior odds of those shares. Before any example, it is as likely that no name is valid as that some are.
VALID_SHARE_ODDS = np.array([3, 1, 1, 1])
# The share of its images that even a valid name misses altogether. It bounds what one odd example counts against it.
MISS_RATE = 0.02
# The factor on the names' log odds. The updates amplify the inductive logits, so full odds would do harm where a name
# misleads.
PRIOR_STRENGTH = 0.8


def name_logits(embeddings: Array, names: Array) -> Array:
    """Returns the text model's logit (N, C) of each name for each image.

    Args:
        embeddings: The images' embeddings (V, N, K). The first W numbers of the first view are what names score.
        names: The weights and then the bias (C, W + 1) of each name's logit.
    """
    weights = names[:, :-1]
    biases = names[:, -1]
    image_vectors = xp.unit(embeddings[0, :, : names.shape[-1] - 1])
    return xp.matmul(image_vectors, weights, transpose_b=True) + biases


class NamePrior(NamedTuple):
    """What the examples have shown about the names."""

    names: Array  # (C, W + 1): the names, with their bias removed and the estimated sharpness multiplied in.
    validity: Array  # (C,): each name's probability of being valid.
    weight: Array  # A scalar. It is 1 with one example in each class, and falls as the examples grow in number.

    def scores(self, embeddings: Array) -> Array:
        """Returns what the names add to the inductive logits (N, C) of images (V, N, K)."""
        odds_if_valid = _odds_against_guessing(xp.softmax(name_logits(embeddings, self.names)))
        # A name that is not valid gives odds of 1.
        expected_odds = self.validity * odds_if_valid + 1 - self.validity
        return PRIOR_STRENGTH * self.weight * xp.log(expected_odds)


def fit_name_prior(names: np.ndarray, embeddings: np.ndarray, labels: np.ndarray) -> NamePrior:
    """Judges the names (C, W + 1) by examples (V, S, K) with their labels (S,). Every class must have an example."""
    one_hot = xp.one_hot(labels, len(names))
    shots = one_hot.sum(axis=0)
    logits = name_logits(embeddings, names)
    # Some names score high on every image of a kind. Their mean logit, with all classes weighing alike, shows how much.
    mean_logits_by_class = one_hot.T @ logits / shots[:, None]
    bias = mean_logits_by_class.mean(axis=0)

    # For each sharpness, these are the odds that each example's own name gives it.
    probabilities = xp.softmax(SHARPNESSES[:, None, None] * (logits - bias))
    own_odds = _odds_against_guessing(probabilities)[:, np.arange(len(labels)), labels]
    # A name fits or fails all examples of its class much alike, so n examples count as sqrt(n) independent ones.
    log_likelihood_ratio = np.log(own_odds) @ one_hot / np.sqrt(shots)

    # The axes from here on are (sharpness, valid share, class). The share 0 has the logarithm minus infinity.
    with np.errstate(divide="ignore"):
        log_joint_valid = np.log(VALID_SHARES)[:, None] + log_likelihood_ratio[:, None, :]
    log_joint_invalid = np.log1p(-VALID_SHARES)[:, None]
    log_evidence = np.logaddexp(log_joint_valid, log_joint_invalid)
    log_posterior = log_evidence.sum(axis=-1) + np.log(VALID_SHARE_ODDS)
    posterior = xp.softmax(log_posterior.ravel()).reshape(log_posterior.shape)

    validity_by_candidate = np.exp(log_joint_valid - log_evidence)
    validity = np.einsum("ks,ksc->c", posterior, validity_by_candidate)
    sharpness = posterior.sum(axis=1) @ SHARPNESSES
    unbiased_names = np.column_stack([names[:, :-1], names[:, -1] - bias])
    return NamePrior(
        names=np.float32(sharpness * unbiased_names),
        validity=np.float32(validity),
        weight=np.float32(np.sqrt(np.mean(1 / shots))),
    )


def _odds_against_guessing(probabilities: Array) -> Array:
    """Returns how many times as likely a valid name makes each class (..., C) as a uniform guess does."""
    class_count = xp.float_size(probabilities, -1)
    return MISS_RATE + (1 - MISS_RATE) * class_count * probabilities
