"""Embeds image sets with several encoders, and writes the vector files that `methods.py` reads.

    python benchmarks/vectors.py FOLDER [FOLDER ...] --out DIR --models NAME [NAME ...] [--torch BASELINE_PYTHON]

Each folder holds class folders, and may end in a split of CIFAR-FS, as in `cifar100:test`. The result is
`DIR/MODEL/SET.npz`, which `mct evaluate --vectors` reads too. A file that exists is kept, so a run can be resumed.

A name with a slash, such as `microsoft/resnet-50`, is a model on Hugging Face. `torch_vectors.py` then embeds the
images, in the environment with PyTorch that benchmarks/README.md describes.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import mct_tf
from mct_tf.configs.schema import Config, DataConfig
from mct_tf.encoders.encoder import Encoder
from mct_tf.io.images.batch import ImageBatch
from mct_tf.pipelines.sources.opening import open_catalog
from mct_tf.pipelines.sources.splits import SPLITS
from mct_tf.utils.atomic import replacing

TORCH_SCRIPT = Path(__file__).with_name("torch_vectors.py")


def sample_images(folder: str, max_classes: int, images_per_class: int) -> tuple[str, list[Path], list[str]]:
    """Returns a set's name, a fixed random sample of the files of its first classes, and their labels."""
    path, _, split = folder.rpartition(":")
    if split not in SPLITS:
        path = folder
        split = "all"
    catalog = open_catalog(Config(data=DataConfig(benchmark="cifar_fs")), path, divided=split != "all")
    files = []
    labels = []
    for name in catalog.class_names(split)[:max_classes]:
        class_files = sorted(catalog.source.files(name))
        rows = np.random.default_rng(0).permutation(len(class_files))[:images_per_class]
        files += [class_files[row] for row in rows]
        labels += [name] * len(rows)
    set_name = Path(path).name if split == "all" else f"{Path(path).name}-{split}"
    return set_name, files, labels


def embed_with_own_model(model: str, files: list[Path]) -> np.ndarray:
    """Returns the normalized embeddings (N, D) that the learned head would see."""
    encoder = Encoder(model, precision=None, cache=True)
    return encoder.unit_vectors(encoder.embed(ImageBatch(files)))


def embed_with_torch(python: str, model: str, files: list[Path]) -> np.ndarray:
    """Returns the vectors (N, K) that `torch_vectors.py` gives."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "vectors.npy")
        file_list = json.dumps([str(file) for file in files])
        subprocess.run([python, TORCH_SCRIPT, model, result], input=file_list, text=True, check=True)
        return np.load(result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--models", nargs="+", required=True)
    parser.add_argument("--torch", metavar="BASELINE_PYTHON")
    parser.add_argument("--images", type=int, default=60, help="The most images of each class.")
    parser.add_argument("--classes", type=int, default=100, help="The most classes of each set.")
    arguments = parser.parse_args()

    for model in arguments.models:
        is_on_hub = "/" in model and not Path(model).exists()
        if is_on_hub and not arguments.torch:
            raise mct_tf.InputError(f"{model} needs --torch.")
        for folder in arguments.folders:
            set_name, files, labels = sample_images(folder, arguments.classes, arguments.images)
            path = arguments.out / Path(model).name / f"{set_name}.npz"
            if not path.exists():
                if is_on_hub:
                    vectors = embed_with_torch(arguments.torch, model, files)
                else:
                    vectors = embed_with_own_model(model, files)
                with replacing(path) as partial, partial.open("wb") as stream:
                    np.savez(stream, vectors=vectors, labels=labels)
            print(path, flush=True)


if __name__ == "__main__":
    main()
