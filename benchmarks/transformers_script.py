"""The baseline of photos.py: nearest centroid on dinov2-small, as one would write it with PyTorch and transformers.

    python benchmarks/transformers_script.py SUPPORT QUERIES

It needs `pip install torch transformers pillow` in an environment of its own. Without arguments it reads counts,
embeds so many images for each, and prints the seconds.
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps
from transformers import AutoModel

BATCH, SIZE = 8, 224
MEAN, DEVIATION = torch.tensor([0.485, 0.456, 0.406]), torch.tensor([0.229, 0.224, 0.225])
model = AutoModel.from_pretrained("facebook/dinov2-small", revision="ed25f3a31f01632728cabb09d1542f84ab7b0056").eval()


@torch.inference_mode()
def embed(pixels: np.ndarray) -> torch.Tensor:
    values = ((torch.from_numpy(pixels) / 255 - MEAN) / DEVIATION).permute(0, 3, 1, 2)
    return torch.nn.functional.normalize(model(pixel_values=values).pooler_output)


def embed_files(files: list[Path]) -> torch.Tensor:
    def read(file: Path) -> Image.Image:
        return ImageOps.exif_transpose(Image.open(file)).convert("RGB").resize((SIZE, SIZE))

    return torch.cat([embed(np.stack([*map(read, files[at : at + BATCH])])) for at in range(0, len(files), BATCH)])


if len(sys.argv) == 1:
    for line in sys.stdin:
        start = time.perf_counter()
        for _ in range(int(line) // BATCH):
            embed(np.random.default_rng(0).integers(0, 256, (BATCH, SIZE, SIZE, 3), np.uint8))
        print(time.perf_counter() - start, flush=True)
else:
    folders, queries = (sorted(Path(folder).iterdir()) for folder in sys.argv[1:])
    means = torch.stack([embed_files(sorted(folder.iterdir())).mean(0) for folder in folders])
    for query, best in zip(
        queries, (embed_files(queries) @ torch.nn.functional.normalize(means).T).argmax(1), strict=True
    ):
        print(folders[best].name, query)
