"""Checks on the counts and shapes of a request, made before any image is decoded."""

import tensorflow as tf

from mct_tf.export.graph.checks import after, require, require_size, text
from mct_tf.export.limits import MAX_LABEL_BYTES

Request = dict[str, tf.Tensor]


def checked_episodes(request: Request, max_images: int) -> Request:
    """The inputs of an episode signature, each (E, n, ...), available once they are known to be sound."""
    request = _with_checked_ranks(request, "(episodes, images)")
    episodes = {name: tf.shape(value)[0] for name, value in request.items()}
    counts = {name: tf.shape(value)[1] for name, value in request.items()}
    n_episodes, n_support, n_labels = (
        episodes["support_images"],
        counts["support_images"],
        counts["support_labels"],
    )
    labels, images = request["support_labels"], [name for name in request if name != "support_labels"]
    checks = [
        require(n_episodes > 0, "The request holds no episode. Send at least one."),
        *(
            require(
                tf.equal(count, n_episodes),
                text(name, " holds ", count, " episodes but support_images holds ", n_episodes),
                ". Every input needs one row for each episode.",
            )
            for name, count in episodes.items()
        ),
        require(n_support > 0, "The support set is empty. Send at least one labeled image in support_images."),
        require(
            tf.equal(n_labels, n_support),
            text("support_images has ", n_support, " images an episode but support_labels has ", n_labels),
            ". Send one label for each image.",
        ),
        require(counts["query_images"] > 0, "query_images is empty. Send at least one image to classify."),
        _require_count(tf.add_n([_image_count(request[name]) for name in images]), max_images),
        require(
            tf.reduce_all(tf.strings.length(labels) <= MAX_LABEL_BYTES),
            f"A label in support_labels is longer than {MAX_LABEL_BYTES} bytes. Shorten it.",
        ),
        require(
            tf.reduce_all(tf.equal(tf.strings.unicode_transcode(labels, "UTF-8", "UTF-8"), labels)),
            "A label in support_labels is not UTF-8 text.",
        ),
    ]
    for name in images:
        if request[name].dtype == tf.uint8:
            shape = tf.raw_ops.Shape(input=request[name])
            checks.append(require(tf.equal(shape[4], 3), name, " has ", shape[4], " channels. Send RGB."))
            checks.append(require_size(f"Each of {name}", shape[2], shape[3]))
    request = after(checks, request)
    return after([_require_equal_class_counts(request["support_labels"])], request)


def checked_images(images: tf.Tensor, max_images: int) -> tf.Tensor:
    """The input (N,) of a plain classifier, available once it is known to be sound."""
    images = _with_checked_ranks({"images": images}, "(images,)")["images"]
    count = tf.size(images, tf.int64)
    checks = [require(count > 0, "images is empty. Send at least one."), _require_count(count, max_images)]
    return after(checks, images)


def _with_checked_ranks(request: Request, axes: str) -> Request:
    # The server does not hold a request to the signature's shapes, and `tf.rank` would trust them.
    checks = []
    for name, value in request.items():
        rank = tf.raw_ops.Rank(input=value)
        expected = axes.replace(")", ", height, width, 3)") if value.dtype == tf.uint8 else axes
        checks.append(require(tf.equal(rank, value.shape.rank), name, " has ", rank, f" axes. Send {expected}."))
    return after(checks, request)


def _image_count(images: tf.Tensor) -> tf.Tensor:
    return tf.reduce_prod(tf.shape(images, tf.int64)[:2])


def _require_count(count: tf.Tensor, max_images: int) -> tf.Operation:
    return require(
        count <= max_images,
        text("The call holds ", count, f" images, over the limit of {max_images}. "),
        "Send fewer, or export with a higher --max-images.",
    )


def _require_equal_class_counts(labels: tf.Tensor) -> tf.Operation:
    counts = tf.map_fn(lambda row: tf.size(tf.unique(row).y), labels, fn_output_signature=tf.int32)
    fewest, most = tf.reduce_min(counts), tf.reduce_max(counts)
    return require(
        tf.equal(fewest, most),
        text("The episodes of one call need the same number of classes, but these have from ", fewest),
        text(" to ", most, ". Send them in separate calls."),
    )
