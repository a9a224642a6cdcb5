"""The code that runs inside an export. It uses only stock TensorFlow operations, so a server needs no Python.

- `signatures` builds the entry points: each checks a request, embeds its images, and calls the head.
- `patch_models` does the same for an inspector and a tagger.
- `request_checks` checks the shapes and counts of a request, with the helpers of `assertions`.
- `embedding` decodes, resizes and embeds the images in bounded memory.
- `decoding` turns an image file into pixels. It uses `gif`, `exif` and `file_bytes`.
"""
