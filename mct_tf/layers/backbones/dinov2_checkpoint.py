"""Reads a DINOv2 checkpoint as Hugging Face publishes it, into the weights of `DINOv2`."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import safetensors.numpy

from mct_tf.utils.errors import InputError
from mct_tf.utils.hub import DownloadError, HubFile
from mct_tf.utils.text_files import read_text

SMALL = "facebook/dinov2-small"
CONFIG, WEIGHTS = "config.json", "model.safetensors"
SMALL_REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
SMALL_SHA256 = {
    CONFIG: "1809f83e3bdb1609a501a610ad4a742f4fd8ae44d72ca4aa0df52d1f2ac8628d",
    WEIGHTS: "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
}
HUB_NAME = re.compile(r"(?P<repository>\w[\w.-]*/[\w.-]*dinov2[\w.-]*)(?:@(?P<revision>[\w.-]+))?", re.IGNORECASE)


class Sizes(pydantic.BaseModel):
    """The keys of a checkpoint's config that shape the network, under their published names and defaults."""

    hidden_size: pydantic.PositiveInt = 768
    num_hidden_layers: pydantic.PositiveInt = 12
    num_attention_heads: pydantic.PositiveInt = 12
    mlp_ratio: pydantic.PositiveFloat = 4
    patch_size: pydantic.PositiveInt = 14
    image_size: pydantic.PositiveInt = 224  # That of the table of positions.
    layer_norm_eps: pydantic.PositiveFloat = 1e-6
    use_swiglu_ffn: bool = False

    @pydantic.model_validator(mode="after")
    def divide_among_heads(self) -> "Sizes":
        if self.hidden_size % self.num_attention_heads:
            raise ValueError("hidden_size must be a multiple of num_attention_heads")
        return self

    @property
    def mlp_width(self) -> int:
        plain = int(self.hidden_size * self.mlp_ratio)
        return (int(plain * 2 / 3) + 7) // 8 * 8 if self.use_swiglu_ffn else plain


def read_checkpoint(source: str | os.PathLike[str]) -> tuple[Sizes, list[np.ndarray]]:
    """From a folder or a name on the Hub. The weights are in the order of `DINOv2.weights`."""
    sizes = _read_sizes(_find(source, CONFIG))
    path = _find(source, WEIGHTS)
    try:
        stored = safetensors.numpy.load_file(path)
    except (OSError, TypeError, safetensors.SafetensorError) as error:
        raise InputError(f"{path} is damaged or is no safetensors file ({error}). Download it again.") from error
    # A checkpoint with a classifier on top has a prefix.
    tensors = {name.removeprefix("dinov2."): value.astype(np.float32, copy=False) for name, value in stored.items()}
    try:
        return sizes, list(_weights(tensors, sizes))
    except (KeyError, ValueError) as error:
        raise mismatch(source, f"it lacks {error}" if isinstance(error, KeyError) else error) from error


def mismatch(source: object, cause: object) -> InputError:
    return InputError(f"The {WEIGHTS} of {source} does not fit its {CONFIG}: {cause}. Take both from one checkpoint.")


def _find(source: str | os.PathLike[str], name: str) -> Path:
    folder = Path(source).expanduser()
    if (folder / name).is_file():
        return folder / name
    on_hub = HUB_NAME.fullmatch(os.fspath(source))
    if folder.exists() or not on_hub:
        raise InputError(
            f"There is no {folder / name}. A DINOv2 checkpoint is a folder with {CONFIG} and {WEIGHTS}, or a name on "
            f"Hugging Face such as {SMALL}."
        )
    is_pinned = os.fspath(source) == SMALL
    if is_pinned:
        file = HubFile(SMALL, name, SMALL_REVISION, SMALL_SHA256[name])
    else:
        file = HubFile(on_hub["repository"], name, on_hub["revision"] or "main")
    try:
        return file.fetch()
    except DownloadError as error:
        urls = "".join(f"\n  {file._replace(name=each).url}" for each in (CONFIG, WEIGHTS))
        place = f"the folder\n  {file.snapshot}\nor into any" if is_pinned else "a"
        raise InputError(
            f"Cannot download {source}: {error}.\nTo bring it by hand, copy{urls}\ninto {place} folder that you then "
            "give as the model. The model cifar-fs needs no download."
        ) from error


def _read_sizes(path: Path) -> Sizes:
    try:
        content: Any = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}. Download it again.") from error
    settings = {"model_type": None, "hidden_act": "gelu"} | (content if isinstance(content, dict) else {})
    for key, expected in (("model_type", "dinov2"), ("hidden_act", "gelu")):
        if settings[key] != expected:
            raise InputError(f"{path}: {key} must be {expected!r}, as in {SMALL}. Received: {settings[key]!r}")
    try:
        return Sizes.model_validate(settings)
    except pydantic.ValidationError as error:
        problems = (": ".join([*map(str, each["loc"]), each["msg"]]) for each in error.errors())
        raise InputError(f"{path}: {'; '.join(problems)}.") from error


def _weights(tensors: Mapping[str, np.ndarray], sizes: Sizes) -> Iterator[np.ndarray]:
    positions = tensors["embeddings.position_embeddings"][0]
    side = sizes.image_size // sizes.patch_size
    yield tensors["embeddings.cls_token"].reshape(-1) + positions[0]
    yield positions[1:].reshape(side, side, -1)
    patch_kernel = tensors["embeddings.patch_embeddings.projection.weight"]
    yield patch_kernel.transpose(2, 3, 1, 0).reshape(-1, len(patch_kernel))
    yield tensors["embeddings.patch_embeddings.projection.bias"]
    for number in range(sizes.num_hidden_layers):
        yield from _block_weights(tensors, f"encoder.layer.{number}", sizes)
    yield from (tensors[f"layernorm.{part}"] for part in ("weight", "bias"))
    if f"encoder.layer.{sizes.num_hidden_layers}.norm1.weight" in tensors:
        raise ValueError(f"it has more than {sizes.num_hidden_layers} blocks")


def _block_weights(tensors: Mapping[str, np.ndarray], block: str, sizes: Sizes) -> Iterator[np.ndarray]:
    """A norm's scale and offset go into the matrix after it, and a layer scale into the matrix before it."""

    def linear(name: str, norm: str | None = None, scale: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
        kernel = tensors[f"{block}.{name}.weight"].T
        bias = tensors.get(f"{block}.{name}.bias", np.zeros_like(kernel[0]))
        if norm:
            bias = bias + tensors[f"{block}.{norm}.bias"] @ kernel
            kernel = tensors[f"{block}.{norm}.weight"][:, None] * kernel
        return kernel * scale, bias * scale

    widen, narrow = ("weights_in", "weights_out") if sizes.use_swiglu_ffn else ("fc1", "fc2")
    yield from linear("attention.attention.query", "norm1", (sizes.num_attention_heads / sizes.hidden_size) ** 0.5)
    yield from linear("attention.attention.key", "norm1")
    yield from linear("attention.attention.value", "norm1")
    yield from linear("attention.output.dense", scale=tensors[f"{block}.layer_scale1.lambda1"])
    yield from linear(f"mlp.{widen}", "norm2")
    yield from linear(f"mlp.{narrow}", scale=tensors[f"{block}.layer_scale2.lambda1"])
