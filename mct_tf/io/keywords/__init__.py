"""Exchanges labels with photo managers, which keep them as keywords. Photos themselves are never written to.

- `keyword.py` is a label that came from a keyword.
- `reading.py` returns the keywords that the user gave to a photo, in the file or in its sidecars.
- `writing.py` puts answers into sidecars.
- `xmp.py` is the XML that both work on.
"""
