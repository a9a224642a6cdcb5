"""Generates a many-class image set: characters drawn in the fonts that matplotlib ships."""

import functools
import unicodedata
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mct_tf.utils import progress

# Left out: characters that look like another one here, such as Greek Alpha, or a small c beside a capital C.
CHARACTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZabdefghijkmnqrty23456789&@#%?$£¥§¶ßÆÞðΓΔΘΛΞΠΣΦΨΩαγζηλμξσςφωБДЖИЦЧШЪЫЮЯ+=<*÷±"
FONTS = (
    *("DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSans-BoldOblique"),
    *("DejaVuSansMono", "DejaVuSansMono-Bold", "DejaVuSansMono-Oblique", "DejaVuSansMono-BoldOblique"),
    *("DejaVuSerif", "DejaVuSerif-Bold", "DejaVuSerif-Italic", "DejaVuSerif-BoldItalic"),
    *("STIXGeneral", "STIXGeneralBol", "STIXGeneralItalic", "STIXGeneralBolIta"),
)
CANVAS = 64


def write_glyphs(folder: Path, images_per_class: int, size: int) -> None:
    """Writes one class folder for each character, the same on every call."""
    generator = np.random.default_rng(0)
    with progress.task("Drawing", len(CHARACTERS)) as task:
        for character in CHARACTERS:
            class_folder = folder / unicodedata.name(character).lower().replace(" ", "-")
            class_folder.mkdir(parents=True, exist_ok=True)
            for number in range(images_per_class):
                image = _draw(character, FONTS[number % len(FONTS)], generator)
                image.resize((size, size), Image.Resampling.LANCZOS).save(class_folder / f"{number:02}.png")
            task.advance()


def _draw(character: str, font: str, generator: np.random.Generator) -> Image.Image:
    """Dark ink on light paper, in random colours, size, place and tilt."""
    paper, ink = (tuple(generator.integers(low, high, 3).tolist()) for low, high in ((150, 256), (0, 110)))
    image = Image.new("RGB", (CANVAS, CANVAS), paper)
    x, y = CANVAS / 2 + generator.uniform(-4, 4, 2)
    ImageDraw.Draw(image).text((x, y), character, ink, _font(font, int(generator.integers(38, 52))), anchor="mm")
    return image.rotate(generator.uniform(-15, 15), Image.Resampling.BILINEAR, fillcolor=paper)


@functools.cache
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"), size)
