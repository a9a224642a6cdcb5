"""Turns what a head has made of unlabeled images into the named arrays of a saved classifier, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mct_tf.heads.interface import Refined
from mct_tf.heads.learned.components import Components
from mct_tf.heads.learned.inductive import Summary
from mct_tf.heads.learned.network import ClassContext
from mct_tf.heads.learned.scores import ClassSums
from mct_tf.heads.learned.spaces import Spaces
from mct_tf.heads.named.head import RefinedNames
from mct_tf.heads.named.statistics import BatchStatistics, Clusters

# These are the keys of the arrays, in the order of the fields of the named tuple that holds them. They belong to the
# file format, so they stay the same when a field is renamed.

# The paper's head stores only the first of these, and the legacy head all three.
PROTOTYPE_KEYS = ("prototypes", "sums", "mass")
# The learned head stores the parts of its `Summary`.
COMPONENT_KEYS = tuple(f"components/{key}" for key in ("count", "centre", "variance", "axes", "shares"))
SPACE_KEYS = ("spaces/weights", "spaces/noise")
SUM_KEYS = ("classes/mass", "classes/weighted", "classes/squared_norms")
EXAMPLE_SUM_KEYS = ("examples/mass", "examples/weighted", "examples/squared_norms")
CONTEXT_KEYS = ("context/gains", "context/bias", "context/units")
MEMBER_KEYS = ("members/directions", "members/weights")
# The head for names stores these two parts. The keys of its second head's refinement get the prefix.
BATCH_KEYS = (
    "crowd/count",
    "crowd/centre",
    "crowd/spread",
    "crowd/structure",
    "crowd/mean_logits",
    "crowd/logit_deviations",
    "crowd/smoothing",
    "crowd/votes",
    "crowd/contrast",
    "crowd/agreement",
)
CLUSTER_KEYS = ("clusters/mass", "clusters/sums", "clusters/coarse", "clusters/fine", "clusters/raised")
SECOND_HEAD_PREFIX = "among_examples/"

Arrays = dict[str, Any]


def refinement_arrays(refinement: Refined | Summary | RefinedNames | None) -> Arrays:
    """Returns the arrays of a refinement by their keys."""
    if refinement is None:
        return {}
    if isinstance(refinement, Refined):
        return _by_key(PROTOTYPE_KEYS, refinement)
    if isinstance(refinement, Summary):
        return {
            **_by_key(COMPONENT_KEYS, refinement.components),
            **_by_key(SPACE_KEYS, refinement.spaces),
            **_by_key(SUM_KEYS, refinement.sums),
            **_by_key(EXAMPLE_SUM_KEYS, refinement.example_sums),
            **_by_key(CONTEXT_KEYS, refinement.context),
            **_by_key(MEMBER_KEYS, [refinement.member_directions, refinement.member_weights]),
        }
    second_arrays = refinement_arrays(refinement.among_examples)
    return {
        **_by_key(BATCH_KEYS, refinement.batch),
        **_by_key(CLUSTER_KEYS, refinement.clusters),
        **{SECOND_HEAD_PREFIX + key: array for key, array in second_arrays.items()},
    }


def read_refinement(arrays: Arrays) -> Refined | Summary | RefinedNames | None:
    """Returns the refinement among a file's arrays, if it has one. Raises `KeyError` if a part of it is missing."""

    def fields(keys: Sequence[str]) -> list[np.ndarray]:
        return [arrays[key] for key in keys]

    if PROTOTYPE_KEYS[0] in arrays:
        return Refined._make(arrays.get(key) for key in PROTOTYPE_KEYS)
    if COMPONENT_KEYS[0] in arrays:
        member_directions, member_weights = fields(MEMBER_KEYS)
        return Summary(
            components=Components._make(fields(COMPONENT_KEYS)),
            spaces=Spaces._make(fields(SPACE_KEYS)),
            sums=ClassSums._make(fields(SUM_KEYS)),
            example_sums=ClassSums._make(fields(EXAMPLE_SUM_KEYS)),
            context=ClassContext._make(fields(CONTEXT_KEYS)),
            member_directions=member_directions,
            member_weights=member_weights,
        )
    if BATCH_KEYS[0] in arrays:
        second_keys = [key for key in arrays if key.startswith(SECOND_HEAD_PREFIX)]
        return RefinedNames(
            batch=BatchStatistics._make(fields(BATCH_KEYS)),
            clusters=Clusters._make(fields(CLUSTER_KEYS)),
            among_examples=read_refinement({key.removeprefix(SECOND_HEAD_PREFIX): arrays[key] for key in second_keys}),
        )
    return None


def _by_key(keys: Sequence[str], fields: Sequence[np.ndarray | None]) -> Arrays:
    """Returns the fields of a named tuple under their stored keys, leaving out what is None."""
    return {key: field for key, field in zip(keys, fields, strict=True) if field is not None}
