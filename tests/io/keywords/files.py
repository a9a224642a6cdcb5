"""Photos, sidecars and raw files for the tests, and ExifTool as an independent reader and writer."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image

from mct_tf.io.keywords.xmp import Packet
from tests.helpers import class_images

needs_exiftool = pytest.mark.skipif(not shutil.which("exiftool"), reason="Needs ExifTool.")

# It has darktable's layout: edits as attributes, its own keyword, and every level in the flat list.
DARKTABLE_SIDECAR = """<?xml version="1.0" encoding="UTF-8"?>
<!-- a comment -->
<x:xmpmeta xmlns:x="adobe:ns:meta/" x:xmptk="XMP Core 4.4.0-Exiv2">
 <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
  <rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:darktable="http://darktable.sf.net/"
    xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:lr="http://ns.adobe.com/lightroom/1.0/"
    xmp:Rating="4" xmp:Nickname="two&#xA;lines">
   <darktable:history><rdf:Seq>
    <rdf:li darktable:operation="exposure" darktable:params="00ff"/>
   </rdf:Seq></darktable:history>
   <dc:subject><rdf:Bag>
    <rdf:li>Places</rdf:li><rdf:li>Lisbon</rdf:li><rdf:li>darktable</rdf:li><rdf:li>format</rdf:li><rdf:li>jpg</rdf:li>
   </rdf:Bag></dc:subject>
   <lr:hierarchicalSubject><rdf:Bag>
    <rdf:li>Places|Lisbon</rdf:li><rdf:li>darktable|format|jpg</rdf:li>
   </rdf:Bag></lr:hierarchicalSubject>
  </rdf:Description>
 </rdf:RDF>
</x:xmpmeta>
"""


def write_photo(path, kind=None):
    """Writes a small photo of this kind, which differs from any of another name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pixels = class_images(kind or path.name, 1, 32)[0]
    pixels[:4, :4] = class_images(str(path), 1, 4)[0]
    Image.fromarray(pixels).save(path)
    return path


def write_keyword_sidecar(photo, keywords):
    packet = Packet()
    packet.add_keywords(keywords)
    photo.with_suffix(".xmp").write_bytes(packet.to_bytes())


def exiftool(path, *arguments):
    subprocess.run(["exiftool", "-q", "-overwrite_original", *arguments, path], check=True)


def tags_of(path):
    """Returns what ExifTool reads in the XMP of a file. Every value is a list of texts."""
    command = ["exiftool", "-json", "-struct", "-XMP:all", "-Warning", "-validate", path]
    [tags] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return {name: list(map(str, value if isinstance(value, list) else [value])) for name, value in tags.items()}


def write_dng(path, preview, orientation=1):
    """Writes a raw file whose sensor data is flat grey, and whose preview is uint8 pixels (H, W, 3)."""
    camera_tags = [
        (271, "s", 0, "Test", True),  # Make
        (272, "s", 0, "Camera", True),  # Model
        (274, "H", 1, orientation, True),
        (306, "s", 0, "2024:05:17 10:20:30", True),
        (50706, "B", 4, (1, 4, 0, 0), True),  # DNGVersion
    ]
    sensor_tags = [(33421, "H", 2, (2, 2), True), (33422, "B", 4, (0, 1, 1, 2), True)]  # The colour filter's pattern.
    with tifffile.TiffWriter(path) as file:
        file.write(preview, photometric="rgb", subfiletype=1, subifds=1, extratags=camera_tags, metadata=None)
        file.write(np.full((64, 96), 20000, np.uint16), photometric="cfa", extratags=sensor_tags, metadata=None)
    return path
