"""Data for the model: image files, class splits, and episodes as `tf.data` data sets."""

from typing import TYPE_CHECKING

from mct_tf.utils.lazy import lazy_attributes

if TYPE_CHECKING:
    from mct_tf.pipelines.episode_dataset import episodes
    from mct_tf.pipelines.image_set import ImageSet
    from mct_tf.pipelines.sources.opening import load_split

__all__ = ["ImageSet", "episodes", "load_split"]
__getattr__ = lazy_attributes(
    __name__, {"ImageSet": "image_set", "episodes": "episode_dataset", "load_split": "sources.opening"}
)
