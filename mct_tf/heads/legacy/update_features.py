"""The features that compare a query with the other queries. Each update computes them anew.

Each query has a *weight* in each class, which is its current probability. One more class, the last, collects the
weight of out-of-distribution (OOD) queries, which users know as unfamiliar. For a given query, a class's *members* are
all the other queries at their weights, and its *prototype* is the sum of its members and its examples. Except in
`agreement`, the query itself is left out of these sums, so that it is not compared with itself. `query_batch.py`
defines the plain, centred and whitened spaces.

The *margin* of a score is its difference from the query's best score, so it is 0 for the best class. A *saturated*
count is mapped into [0, 1). The network reads every field of the tuples below.

Shapes: Q queries, C classes, L top classes, D the length of a vector. A first axis of 3 runs over the spaces. Any other
leading axes are separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.similarity import as_row, inverse_norm, log_distance, margin, saturate, sum_rows
from mct_tf.heads.legacy.query_batch import CENTRED, PLAIN, WHITENED, DotProducts, QueryBatch, QueryRows
from mct_tf.heads.legacy.top_classes import TopClasses
from mct_tf.utils.arrays import Array, xp

# Added to the squared length of a sum of members. A class with hardly any members still has a direction, but that
# direction means nothing, and this fades the cosines with it to zero.
EMPTY_CLASS_DAMPING = 0.1
# Added to each class's number of members, so that an empty class's share has a finite logarithm.
PSEUDO_COUNT = 0.3


class UpdateFeatures(NamedTuple):
    """The features of a query and a class that depend on the weights. Each broadcasts to (Q, L)."""

    prototype_margin: Array  # The margin of the plain distance to the prototype.
    prototype_whitened_margin: Array  # The margin of the whitened cosine with the prototype.
    members_plain: Array  # The plain cosine with the sum of the class's members.
    members_centred: Array  # The same in the centred space.
    members_whitened: Array  # The same in the whitened space.
    ood_plain: Array  # The plain cosine with the sum of the OOD queries.
    regressed: Array  # The query's weight in the class, as a ridge regression on all other images predicts it.
    regressed_margin: Array  # The margin of `regressed`.
    regressed_ood: Array  # The query's OOD weight, as the same regression predicts it.
    class_share: Array  # The logarithm of the members' share of the batch, relative to an equal share.
    many_members: Array  # The total weight of the class's members, saturated.
    many_queries: Array  # The number of other queries, saturated.
    agreement: Array  # The centred cosine between the class's examples and its queries, this one included.
    own_weight: Array  # The query's own weight in the class.


class AnswerFeatures(NamedTuple):
    """The query's own answers so far, which `updates.py` fills in. Each broadcasts to (Q, L)."""

    inductive_probability: Array  # The query's probability of the class, from the examples alone.
    familiarity: Array  # The current logit of the query's familiarity, squashed. It is 0 unless `open_set` is 0.5.
    open_set: Array  # 0.5 if OOD queries are being kept out of the classes, and -0.5 if they are not.


class ClassTotals(NamedTuple):
    """The weighted sum of all queries in each class, and last in the OOD class."""

    dot_products: DotProducts  # Gives the inner products (3, Q, C + 1) of queries with the sums.
    squared_norms: Array  # (3, 1, C + 1)
    with_own_examples: Array  # (3, 1, C): the inner product of each sum with the sum of the same class's examples.
    mass: Array  # (1, C + 1): the total weight in each sum.


class _Members(NamedTuple):
    """The weighted sums of the other queries, as each query sees them. The last axis runs over some classes."""

    products: Array  # (3, Q, ...): the query's inner product with the sum.
    squared_norms: Array  # (3, Q, ...): the squared length of the sum.
    mass: Array  # (Q, ...): the total weight in the sum.


def class_totals(batch: QueryBatch, weights: Array) -> ClassTotals:
    """Sums all queries at their weights (Q, C + 1)."""
    mass = sum_rows(weights)
    centred_sums = xp.matmul(weights, batch.queries.centred, transpose_a=True)
    sums = batch.spaces.transform_sums(centred_sums, mass)
    with_own_examples = xp.sum(batch.support_sums * sums[..., :-1, :], axis=-1)[..., None, :]
    return ClassTotals(
        dot_products=batch.spaces.dot_products(sums),
        squared_norms=as_row(xp.squared_norm(sums)),
        with_own_examples=with_own_examples,
        mass=mass,
    )


def update_features(
    batch: QueryBatch, totals: ClassTotals, queries: QueryRows, top_classes: TopClasses, weights: Array
) -> UpdateFeatures:
    """Returns the features of a slice of the batch.

    Args:
        batch: The whole batch.
        totals: The `class_totals` of the whole batch.
        queries: The slice's queries.
        top_classes: Their top classes.
        weights: Their weights (Q, C + 1).
    """
    own_weight = top_classes.select(weights[..., :-1])
    total_products = totals.dot_products.with_queries(queries.centred)
    members = _leave_out_query(
        queries,
        weight=own_weight,
        products=top_classes.select(total_products[..., :-1]),
        squared_norms=top_classes.select(totals.squared_norms[..., :-1]),
        mass=top_classes.select(totals.mass[..., :-1]),
    )
    ood = _leave_out_query(
        queries,
        weight=weights[..., -1:],
        products=total_products[..., -1:],
        squared_norms=totals.squared_norms[..., -1:],
        mass=totals.mass[..., -1:],
    )

    # With e the sum of the examples, t that of all queries, and this query q at the weight w, the prototype is
    # p = e + (t - w q). So  |p|^2 = |e|^2 + 2 e.t + |t - w q|^2 - 2 w e.q.
    support_squares = as_row(xp.squared_norm(batch.support_sums))
    shared_terms = top_classes.select(support_squares + 2 * totals.with_own_examples)
    prototype_squares = shared_terms + members.squared_norms - 2 * own_weight * queries.support_products
    prototype_products = queries.support_products + members.products

    # The network reads cosines doubled, which brings them to the range of its other features.
    def doubled_cosines(products: Array, squared_norms: Array) -> Array:
        return 2 * products * inverse_norm(squared_norms) * inverse_norm(queries.squared_norms)

    prototype_cosines = doubled_cosines(prototype_products, prototype_squares)
    member_cosines = doubled_cosines(members.products, members.squared_norms + EMPTY_CLASS_DAMPING)
    ood_cosines = doubled_cosines(ood.products, ood.squared_norms + EMPTY_CLASS_DAMPING)
    undoubled_cosine = prototype_cosines[PLAIN] / 2
    prototype_distance = log_distance(1 - undoubled_cosine)

    # Ridge regression with an intercept, on N images with the whitened vectors z, has the hat matrix
    # H[i, j] = z_i.z_j + 1 / N. Fitted without image i to the weights y, it predicts for that image
    #     (sum over j != i of H[i, j] y_j) / (1 - H[i, i]).
    # That sum is the whitened product with the prototype, plus the prototype's total weight over N.
    other_query_count = xp.float_size(batch.queries.centred, -2) - 1
    image_count = 1 + other_query_count + xp.sum(batch.shots, -1, keepdims=True)
    one_minus_leverage = 1 - queries.squared_norms[WHITENED] - 1 / image_count
    prototype_mass = members.mass + top_classes.select(batch.shots)
    regressed = 2 * (prototype_products[WHITENED] + prototype_mass / image_count) / one_minus_leverage
    regressed_ood = 2 * (ood.products[WHITENED] + ood.mass / image_count) / one_minus_leverage

    class_count = xp.float_size(batch.shots, -1)
    pseudo_counts = PSEUDO_COUNT * class_count
    relative_share = (class_count * members.mass + pseudo_counts) / (other_query_count + pseudo_counts)
    totals_scale = inverse_norm(totals.squared_norms[..., :-1] + EMPTY_CLASS_DAMPING)
    agreement = totals.with_own_examples * inverse_norm(support_squares) * totals_scale

    return UpdateFeatures(
        prototype_margin=2 * margin(-prototype_distance),
        prototype_whitened_margin=2 * margin(prototype_cosines[WHITENED]),
        members_plain=member_cosines[PLAIN],
        members_centred=member_cosines[CENTRED],
        members_whitened=member_cosines[WHITENED],
        ood_plain=ood_cosines[PLAIN],
        regressed=regressed,
        regressed_margin=margin(regressed),
        regressed_ood=regressed_ood,
        class_share=xp.log(relative_share) / 2,
        many_members=saturate(members.mass, halfway=20),
        many_queries=saturate(other_query_count, halfway=100),
        agreement=2 * top_classes.select(agreement[CENTRED]),
        own_weight=own_weight,
    )


def _leave_out_query(queries: QueryRows, weight: Array, products: Array, squared_norms: Array, mass: Array) -> _Members:
    """Takes each query out of sums over all queries, without forming a new sum for each.

    Let t be a sum that holds the query q at the weight w. Given `products` q.t and `squared_norms` |t|^2,

        q.(t - w q) = q.t - w |q|^2        and        |t - w q|^2 = |t|^2 - w (q.t + q.(t - w q)).
    """
    products_without = products - weight * queries.squared_norms
    return _Members(
        products=products_without,
        squared_norms=squared_norms - weight * (products + products_without),
        mass=xp.relu(mass - weight),
    )
