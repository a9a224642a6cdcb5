"""Finds and reads users' files, on a disk or inside a zip archive. Nothing here decodes an image.

- `archives` reads a path whether or not it leads into a zip archive, and `zip_names` decodes the names in one.
- `finding` lists the images below a folder. It asks `file_kinds` what is an image, `system_files` what to skip, and
  `tiff_pages` which files have pages that will not be read.
- `companions` finds a photo's sidecars, raw twin and video. `safe_names` makes file names of labels.
- `text_files` reads text in any usual encoding, and writes text for spreadsheets.
- `places` gives each file one canonical path, and `identity` recognizes a photo by its content.
"""
