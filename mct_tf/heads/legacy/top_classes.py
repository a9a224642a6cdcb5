"""Restricts the updates to each query's top-k classes, so that their cost does not grow with the number of classes.

The classes are ranked by the inductive logits. Every class outside a query's top k is treated like its k-th class.

Shapes: Q queries, C classes, L = min(k, C) top classes, N numbers for each pair of a query and a class.
"""

from typing import NamedTuple, Self

from mct_tf.utils.arrays import Array, is_tensor, xp

# This is k. A larger one lets the updates rescue a class that ranked lower, and makes each update slower.
MAX_TOP_CLASSES = 16


class TopClasses(NamedTuple):
    """Each query's likeliest classes.

    `TopClasses()` keeps all classes in their own order. Only then may arrays have leading axes for separate episodes.
    """

    columns: Array = None  # (Q, L): the class numbers, the likeliest first.

    @classmethod
    def from_logits(cls, logits: Array) -> Self:
        """Chooses the top classes by the logits (Q, C)."""
        # A graph may not know the number of classes until it runs, so it always ranks them.
        if is_tensor(logits) or logits.shape[1] > MAX_TOP_CLASSES:
            return cls(columns=xp.top_k(logits, MAX_TOP_CLASSES))
        return cls()

    def take_rows(self, rows: slice) -> Self:
        """Returns the top classes of a slice of the queries."""
        if self.columns is None:
            return self
        return self._replace(columns=self.columns[rows])

    def select(self, values: Array) -> Array:
        """Selects from values (..., Q, C) or (..., 1, C). The result broadcasts to (..., Q, L)."""
        if self.columns is None:
            return values
        return xp.take_columns(values, self.columns)

    def select_vectors(self, values: Array) -> Array:
        """Selects from vectors (Q, C, N) or (1, C, N). The result broadcasts to (Q, L, N)."""
        if self.columns is None:
            return values
        selected = self.select(xp.transpose(values, (2, 0, 1)))
        return xp.transpose(selected, (1, 2, 0))

    def expand(self, values: Array, class_count: Array) -> Array:
        """Expands values (Q, L) to all classes (Q, C). The other classes get the value of the last top class."""
        if self.columns is None:
            return values
        last = values[:, -1:]
        return xp.scatter_columns(values - last, self.columns, class_count) + last

    def sum_selected(self, values: Array, class_count: Array) -> Array:
        """Sums vectors (Q, L, N) into (C, N). A query adds nothing to the classes outside its top classes."""
        if self.columns is None:
            return xp.sum(values, axis=-3)
        return xp.segment_sum(values, self.columns, class_count)

    def sum_expanded(self, values: Array, class_count: Array) -> Array:
        """Sums vectors (Q, L, N) into (C, N), as if each query's had been expanded to all classes first."""
        if self.columns is None:
            return xp.sum(values, axis=-3)
        last = values[:, -1:]
        return xp.segment_sum(values - last, self.columns, class_count) + xp.sum(last, axis=0)
