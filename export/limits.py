"""What one call of an exported model may hold."""

DEFAULT_MAX_IMAGES = 2048
MAX_PIXELS = 2**26
MAX_SIDE = 2**15
MAX_LABEL_BYTES = 1024
