"""Opens a camera's raw file by the preview that the camera put into it. It needs rawpy, from the extra `raw`."""

import io

from PIL import ExifTags, Image

# The `format` of an image that `open_preview` returns.
RAW_FORMAT = "RAW"
# The EXIF orientation for each of LibRaw's codes for how the camera was held.
ORIENTATIONS = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}
# Some files have only a thumbnail of 160 pixels, which is smaller than the models' input.
MIN_PREVIEW_SIDE = 224


def open_preview(content: bytes) -> Image.Image:
    """Returns the preview, with the orientation and the time in its EXIF data. Without one, the file is developed."""
    import rawpy

    with rawpy.imread(io.BytesIO(content)) as raw:
        # These are read first, because developing the file changes them.
        orientation = ORIENTATIONS.get(raw.sizes.flip, 1)
        time = raw.other.timestamp
        try:
            preview = raw.extract_thumb().data
        except (rawpy.LibRawNoThumbnailError, rawpy.LibRawUnsupportedThumbnailError):
            image = None
        else:
            is_jpeg = isinstance(preview, bytes)
            image = Image.open(io.BytesIO(preview), formats=("JPEG",)) if is_jpeg else Image.fromarray(preview)
        if image is None or max(image.size) < min(MIN_PREVIEW_SIDE, raw.sizes.width // 2):
            image = Image.fromarray(raw.postprocess(half_size=True, use_camera_wb=True, user_flip=0))

    image.format = RAW_FORMAT
    exif = image.getexif()
    exif[ExifTags.Base.Orientation] = orientation
    if time and time.timestamp() > 0:
        exif[ExifTags.Base.DateTimeOriginal] = time.strftime("%Y:%m:%d %H:%M:%S")
    return image
