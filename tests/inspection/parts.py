"""Drawn washers, with and without defects."""

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

SIDE = 256
DEFECT_RADIUS = 16


def washer(seed, defect=None):
    """Returns a picture of a washer, and the mask of its defect, which is "scratch", "stain" or None."""
    generator = np.random.default_rng([seed, len(defect or "")])
    centre = SIDE / 2 + generator.uniform(-8, 8, 2)
    image = Image.new("RGB", (SIDE, SIDE), (40, 60, 75))
    draw = ImageDraw.Draw(image)
    for radius, level in ((104, 150), (100, 190), (46, 150)):
        draw.circle(centre.tolist(), radius, fill=(level, level, level + 6))
    draw.circle(centre.tolist(), 42, fill=(40, 60, 75))

    angle = generator.uniform(0, 2 * np.pi)
    spot = centre + 73 * np.array([np.cos(angle), np.sin(angle)])
    mask = Image.new("L", image.size)
    if defect:
        ImageDraw.Draw(mask).circle(spot.tolist(), DEFECT_RADIUS + 6, fill=255)
    if defect == "scratch":
        points = spot + np.linspace(-1, 1, 5)[:, None] * DEFECT_RADIUS * 0.8 + generator.uniform(-4, 4, (5, 2))
        draw.line(points.ravel().tolist(), fill=(70, 70, 70), width=3)
    elif defect == "stain":
        for offset in generator.uniform(-7, 7, (6, 2)):
            draw.circle((spot + offset).tolist(), generator.uniform(3, 8), fill=(150, 90, 40))

    pixels = np.asarray(image.filter(ImageFilter.GaussianBlur(0.8))) * generator.uniform(0.9, 1.1)
    pixels += generator.normal(0, 3, (SIDE, SIDE, 1))
    return Image.fromarray(pixels.clip(0, 255).astype(np.uint8)), mask


def write_washers(root, good=6, each=3):
    """Writes a set in the MVTec layout, and returns `root`."""

    def save(image, path):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        image.save(root / path)

    for number in range(good):
        save(washer(number)[0], f"train/good/{number}.png")
    for number in range(each):
        save(washer(100 + number)[0], f"test/good/{number}.png")
        for kind in ("scratch", "stain"):
            image, mask = washer(100 + number, kind)
            save(image, f"test/{kind}/{number}.png")
            save(mask, f"ground_truth/{kind}/{number}_mask.png")
    return root
