"""Answers for images that are outside the reference set, and so do not influence each other.

The reference set is either the examples alone, which gives the *inductive logits*, or the examples together with
unlabeled images, which gives the answers of a *refined* classifier. Either way it is first condensed into a `Summary`.

Shapes: S examples, N reference images, Q images, C classes, M coordinates, H the size of a hidden state. A column C + 1
is the unknown class. Any leading axes are separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.logits import Logits
from mct_tf.heads.learned import features, updates
from mct_tf.heads.learned.components import Components
from mct_tf.heads.learned.neighbors import to_directions
from mct_tf.heads.learned.network import ClassContext, ConfidenceNetwork
from mct_tf.heads.learned.reference import Images, ReferenceSet
from mct_tf.heads.learned.scores import ClassSums, compare, sum_classes
from mct_tf.heads.learned.spaces import Spaces
from mct_tf.utils.arrays import Array, xp


class Summary(NamedTuple):
    """Everything about a reference set that the answer for an outside image depends on."""

    components: Components
    spaces: Spaces
    sums: ClassSums
    example_sums: ClassSums
    context: ClassContext
    member_directions: Array  # (N, M): the images that may be neighbors.
    member_weights: Array  # (N, C + 1): their class weights, with which they vote.


def summarize_examples(network: ConfidenceNetwork, examples: ReferenceSet, weights: Array) -> Summary:
    """Summarizes the examples alone, given their class weights (S, C + 1)."""
    members = updates.weigh_members(network, examples, weights)
    sums = members.example_sums

    def context_for(class_state: Array) -> ClassContext:
        class_features = features.class_features(
            examples.components, members.spaces, sums, sums.mass, class_state, others=[]
        )
        return network.class_context("inductive", class_features)

    # Each example is first classified by the others. Their hidden states then tell the network how that went.
    first_context = context_for(updates.empty_class_state(weights))
    first_pass = updates.answer_members(network, "inductive", first_context, members, sums, weights)
    return Summary(
        components=examples.components,
        spaces=members.spaces,
        sums=sums,
        example_sums=sums,
        context=context_for(first_pass.class_state),
        member_directions=to_directions(examples.members.coordinates),
        member_weights=weights,
    )


def summarize_refined(
    network: ConfidenceNetwork, batch: updates.Batch, state: updates.State, open_set: Array
) -> Summary:
    """Summarizes the examples and a batch of unlabeled images, in the state that the updates left them in."""
    members = batch.members
    weights = updates.member_weights(batch, state, open_set)
    sums = sum_classes(members.spaces, members.images.coordinates, weights)
    return Summary(
        components=members.components,
        spaces=members.spaces,
        sums=sums,
        example_sums=members.example_sums,
        context=network.class_context("refined", updates.batch_class_features(batch, sums, state, open_set)),
        member_directions=to_directions(members.images.coordinates),
        member_weights=weights,
    )


def inductive_logits(network: ConfidenceNetwork, examples: Summary, images: Images) -> Logits:
    """Returns the logits of images from the examples alone."""
    return _answer(network, "inductive", examples, images, inductive=None)


def refined_logits(network: ConfidenceNetwork, refined: Summary, images: Images, inductive: Logits) -> Logits:
    """Returns the logits of images from `summarize_refined`, given their inductive logits.

    The familiarity stays the inductive one, because the unlabeled images may themselves be of none of the classes.
    """
    return inductive._replace(classes=_answer(network, "refined", refined, images, inductive).classes)


def _answer(
    network: ConfidenceNetwork, part: str, summary: Summary, images: Images, inductive: Logits | None
) -> Logits:
    """Runs a part of the network on outside images. Only the part "refined" reads the inductive logits."""
    spaces = summary.spaces
    squared_norms = spaces.squared_norms(images.coordinates)
    comparison = compare(summary.sums, images.coordinates, squared_norms)
    votes = images.neighbors.votes(summary.member_weights)
    scores = features.closed_form_scores(comparison, spaces, summary.sums, votes)
    if inductive is not None:
        with_examples = compare(summary.example_sums, images.coordinates, squared_norms)
        shares = features.share_scores(summary.sums.mass, summary.example_sums.mass)
        # Adding zeros repeats the shares for every image.
        scores += [features.example_scores(with_examples, spaces, inductive), shares + xp.zeros_like(votes[:1])]
    image_features = features.image_features(
        squared_norms, images.neighbors, is_example=xp.zeros_like(squared_norms[0])
    )
    return network.answer(part, summary.context, xp.concat(scores, axis=0), image_features).logits
