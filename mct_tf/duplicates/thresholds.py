"""The thresholds for deciding that two images are the same. The docstring of this package says which serves what."""

# The very same image, by its embedding alone.

# Suggestions treat embeddings within this cosine distance as one image, and never ask for a label for both. The value
# allows for rounding and little else, so that two similar photos both remain candidates.
MAX_IDENTICAL_COSINE_DISTANCE = 1e-4

# Two embeddings of one file reach this cosine similarity even if they were computed in different precisions. A loaded
# classifier, which holds no images, uses it to recognize an added image as one of its saved examples.
MIN_SAME_FILE_SIMILARITY = 0.995

# Copies, by their thumbnails.

# Two thumbnails are copies only if no pixel differs by more than this many of 255 levels, at a size of 32 by 32. It
# allows for resizing and ordinary JPEG compression.
MAX_COPY_PIXEL_DIFFERENCE = 12

# Where there are no labels, thumbnails are compared only if their embeddings are within this cosine distance. That
# saves reading most thumbnails, at the price of missing a copy that was compressed very hard.
MAX_COPY_COSINE_DISTANCE = 0.02

# Frames that differ in one spot, such as a distant animal.

# This percentile of the differences between two thumbnails counts as their noise level. A spot can therefore cover up
# to 1% of the frame. Larger objects are left to MAX_COPY_PIXEL_DIFFERENCE.
NOISE_PERCENTILE = 99

# Above this noise level, in levels of 255, two images differ all over rather than in one spot.
MAX_BACKGROUND_NOISE = 12

# A spot is a difference of this many times the noise level. Resized and recompressed photos rarely reach 2. The value
# is kept close to that, because a missed copy costs one more label, while a missed animal gets a wrong one.
MIN_SPOT_TO_NOISE_RATIO = 2.25

# Near-duplicates within one class, such as a mirrored image or one that was shot a moment later. Both thresholds are
# shares of the typical distance between two images of a class, because a fixed camera makes all its images similar.
# They are small, so that merely similar images stay separate examples. Meeting either one is enough.

# For the cosine distance between embeddings.
MAX_RELATIVE_EMBEDDING_DISTANCE = 0.08

# For the correlation distance between thumbnails.
MAX_RELATIVE_PIXEL_DISTANCE = 0.05

# Frames of one burst. Both thresholds are shares of an image's distance to the nearest image of another class, and both
# must be met. They are loose, because they only decide whether the user is advised to group the images.

# For the cosine distance between embeddings.
MAX_BURST_EMBEDDING_DISTANCE = 0.7

# For the correlation distance between patterns of light and shade.
MAX_BURST_BRIGHTNESS_DISTANCE = 0.85

# A group whose frames show different things, by the longest link between them. It must meet both thresholds. They are
# low, because a false alarm costs one look at the frames, while a miss gives some of them a wrong label.

# The link as a share of the median distance between images of different groups.
MIN_MIXED_GAP_TO_TYPICAL_DISTANCE = 0.4

# The link as a multiple of the group's median other link.
MIN_MIXED_GAP_TO_USUAL_LINK = 1.5

# One background. These only decide whether the user is warned. `benchmarks/backgrounds.py` measures them.

# Two images show the same thing in a tile if its fine detail correlates by more than this. It allows for noise and for
# a camera that has moved slightly.
MIN_BACKGROUND_CORRELATION = 0.6

# They have the same background if at least this share of their tiles do. The rest may hold objects, or be plain.
MIN_BACKGROUND_SHARE = 0.375

# A tile is plain if its detail is below this many of 255 levels, as a root mean square. Rounding alone gives 0.3.
MIN_BACKGROUND_DETAIL = 0.5
