"""The limits on one request to an exported model. The graph enforces them, and the client checks them early."""

# The default of `max_images`. It allows a large episode, and bounds the time and memory that one request can take.
DEFAULT_MAX_IMAGES = 2048
# The lowest `max_images`. The warm-up request holds this many images, and a client may send as many to any export.
ALWAYS_ALLOWED_IMAGES = 12
# 67 megapixels. That admits the photos of nearly all cameras, and one decoded image takes about 200 MB at most.
MAX_IMAGE_PIXELS = 2**26
# Resizing needs memory for each row and column, so a very long, thin image is limited too.
MAX_IMAGE_SIDE = 2**15
# The graph sorts the labels with one pass for each byte of the longest, so this bounds the time of that sort.
MAX_LABEL_BYTES = 1024


def describe_limits(max_images: int) -> dict[str, int]:
    """Returns the limits as a SavedModel's metadata states them."""
    return {"images": max_images, "pixels": MAX_IMAGE_PIXELS, "side": MAX_IMAGE_SIDE, "label_bytes": MAX_LABEL_BYTES}
