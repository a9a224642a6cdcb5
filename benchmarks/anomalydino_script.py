"""The baseline of defects.py: AnomalyDINO (Damm et al. 2025), written plainly with PyTorch and transformers.

    python benchmarks/anomalydino_script.py [--size 448] < TASK.json

The task has `queries`, a list of photos, and `draws`, several lists of good photos. It prints a list for each draw,
with each query's score and the x and y of its peak as shares of the photo's sides.

A patch's distance is the cosine distance from the nearest good patch, in the last block of DINOv2-small. A photo's
score is the mean of its worst 1%. The paper's optional rotations and background masks are left out.

It does not use this package. Run it in the environment of transformers_script.py.
"""

import argparse
import json
import math
import sys

import numpy as np
import torch
from PIL import Image, ImageOps
from torch.nn.functional import normalize
from transformers_script import Network, load_networks

WORST_SHARE = 0.01


@torch.inference_mode()
def embed_patches(network: Network, file: str, size: int) -> torch.Tensor:
    """Returns the unit vectors (P, D) of a photo's patches."""
    image = ImageOps.exif_transpose(Image.open(file)).convert("RGB").resize((size, size))
    pixels = torch.from_numpy(np.array(image)) / 255
    pixels = (pixels - torch.tensor(network.pixel_mean)) / torch.tensor(network.pixel_std)
    tokens = network.model(pixel_values=pixels.permute(2, 0, 1)[None].to(network.model.dtype)).last_hidden_state
    return normalize(tokens[0, 1:].float())


def score_and_peak(patches: torch.Tensor, bank: torch.Tensor) -> list[float]:
    distances = 1 - (patches @ bank.T).amax(dim=1)
    score = distances.topk(math.ceil(WORST_SHARE * len(distances))).values.mean()
    side = math.isqrt(len(distances))
    row, column = divmod(int(distances.argmax()), side)
    return [float(score), (column + 0.5) / side, (row + 0.5) / side]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=448)
    parser.add_argument("--precision", default="float32")
    arguments = parser.parse_args()
    task = json.load(sys.stdin)

    [network] = load_networks("dinov2-small", arguments.precision)
    good_files = {file for draw in task["draws"] for file in draw}
    good_patches = {file: embed_patches(network, file, arguments.size) for file in good_files}
    banks = [torch.cat([good_patches[file] for file in draw]) for draw in task["draws"]]
    results = [[] for _ in banks]
    for file in task["queries"]:
        patches = embed_patches(network, file, arguments.size)
        for bank, draw_results in zip(banks, results, strict=True):
            draw_results.append(score_and_peak(patches, bank))
    print(json.dumps(results))


if __name__ == "__main__":
    main()
