"""Builds the head that a user's options ask for."""

import dataclasses

from mct_tf.heads.confidence import AnyNetwork
from mct_tf.heads.interface import Head, check_steps
from mct_tf.heads.learned.head import LearnedHead
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.heads.legacy.head import LegacyHead
from mct_tf.heads.metrics import Metric
from mct_tf.heads.named.head import Names, head_with_names
from mct_tf.heads.paper import PaperHead
from mct_tf.utils.errors import InputError

CLASS_BALANCES = ("estimated", "uniform")


def check_class_balance(class_balance: str) -> None:
    """Raises an `InputError` unless this is one of `CLASS_BALANCES`."""
    if class_balance not in CLASS_BALANCES:
        raise InputError(f"class_balance must be estimated or uniform. Received: {class_balance!r}")


@dataclasses.dataclass(frozen=True)
class HeadSettings:
    """The options that choose a head. Saved classifiers store the fields under these names.

    Attributes:
        steps: The number of updates. With 0, each query is classified on its own.
        class_balance: "estimated" chooses the learned head, which suits any mix of classes among the queries.
            "uniform" chooses the paper's head, which works best when the classes are about equally frequent.
        unknown: Whether some queries may be of none of the classes, and must be kept out of the prototypes.

    Raises:
        InputError: If `steps` or `class_balance` is not a permitted value.
    """

    steps: int
    class_balance: str = "estimated"
    unknown: bool = False

    def __post_init__(self) -> None:
        check_class_balance(self.class_balance)
        check_steps(self.steps)

    def head(self, metric: Metric, network: AnyNetwork, names: Names | None = None) -> Head:
        """Returns the head for these settings.

        Args:
            metric: The model's distance between a query and a prototype.
            network: The model's confidence network. The paper's head uses it only for the familiarity.
            names: The embedded class names, if they count. The paper's head ignores them.
        """
        learned: LearnedHead | LegacyHead
        if isinstance(network, ConfidenceNetwork):
            learned = LearnedHead(metric=metric, network=network, steps=self.steps, unknown=self.unknown)
        else:
            learned = LegacyHead(metric=metric, network=network, steps=self.steps, unknown=self.unknown)
        if self.class_balance == "uniform":
            return PaperHead(metric=metric, steps=self.steps, familiarity_head=learned, unknown=self.unknown)
        if names is None:
            return learned
        return head_with_names(learned, names)
