"""Turns a user's images into upright, 8-bit sRGB pixels, and resizes them.

The rest of the package uses these modules:

- `decoding`: the pixels of one image. Start here.
- `batch`: reads many images on all cores, and keeps track of the unreadable ones.
- `in_memory`: accepts uploads, tensors and arrays of other layouts.
- `resizing`: the resize to a model's input size. It is the only module here that needs TensorFlow.
- `thumbnails`: small cached JPEGs, for reports and the labeling page.
- `heat_maps`: draws a map of patches over a photo.
- `metadata`: opens a photo without decoding it. `capture_time` reads from that when the photo was taken.

Decoding is built from these, in the order in which an image passes through them:

- `opening`: reads a file's header, and words the errors for a file that cannot be read.
- `raw`: takes the preview out of a camera's raw file.
- `deep/`: scales images of more than 8 bits a channel to 8 bits.
- `conversion/`: turns an image upright and converts it to sRGB.

`pillow_settings` and `pixel_budget` keep decoding quiet and bound its memory.
"""
