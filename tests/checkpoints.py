"""Tiny generated DINOv2 checkpoints in the published format, and the network written out plainly in NumPy."""

import json
import math

import numpy as np
from safetensors.numpy import load_file, save_file

WIDTH, HEADS, BLOCKS, PATCH, SIDE = 12, 3, 3, 2, 8


def write_checkpoint(folder, swiglu=False, prefix="", seed=0, **config):
    generator, tensors = np.random.default_rng(seed), {}

    def add(name, *shape, mean=0.0, spread=0.1):
        tensors[prefix + name] = generator.normal(mean, spread, shape).astype(np.float32)

    def add_layer(name, *shape):
        add(f"{name}.weight", *shape, **({"mean": 1} if len(shape) == 1 else {"spread": 0.3}))
        add(f"{name}.bias", shape[0])

    add("embeddings.cls_token", 1, 1, WIDTH)
    add("embeddings.position_embeddings", 1, 1 + SIDE**2, WIDTH)
    add_layer("embeddings.patch_embeddings.projection", WIDTH, 3, PATCH, PATCH)
    add_layer("layernorm", WIDTH)
    mlp = (
        {"weights_in": (32, WIDTH), "weights_out": (WIDTH, 16)} if swiglu else {"fc1": (24, WIDTH), "fc2": (WIDTH, 24)}
    )
    for block in (f"encoder.layer.{number}" for number in range(BLOCKS)):
        for name in ("attention.query", "attention.key", "attention.value", "output.dense"):
            add_layer(f"{block}.attention.{name}", WIDTH, WIDTH)
        for name, shape in mlp.items():
            add_layer(f"{block}.mlp.{name}", *shape)
        for number in (1, 2):
            add_layer(f"{block}.norm{number}", WIDTH)
            add(f"{block}.layer_scale{number}.lambda1", WIDTH, mean=0.5)
    sizes = {"hidden_size": WIDTH, "num_attention_heads": HEADS, "num_hidden_layers": BLOCKS, "mlp_ratio": 2}
    sizes |= {"model_type": "dinov2", "patch_size": PATCH, "image_size": PATCH * SIDE, "use_swiglu_ffn": swiglu}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(sizes | config))
    save_file(tensors, folder / "model.safetensors")
    return folder


def plain_tokens(folder, image):
    """All tokens (1 + SIDE^2, WIDTH) of one image in [0, 1], after each block and the final norm. Nothing is folded."""
    tensors = {name.removeprefix("dinov2."): value for name, value in load_file(folder / "model.safetensors").items()}

    def linear(name, rows):
        return rows @ tensors[f"{name}.weight"].reshape(len(tensors[f"{name}.bias"]), -1).T + tensors[f"{name}.bias"]

    def norm(name, rows):
        standard = (rows - rows.mean(1, keepdims=True)) / np.sqrt(rows.var(1, keepdims=True) + 1e-6)
        return standard * tensors[f"{name}.weight"] + tensors[f"{name}.bias"]

    pixels = (image - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    patches = pixels.reshape(SIDE, PATCH, SIDE, PATCH, 3).transpose(0, 2, 4, 1, 3).reshape(SIDE**2, -1)
    tokens = np.vstack([tensors["embeddings.cls_token"][0], linear("embeddings.patch_embeddings.projection", patches)])
    tokens, results = tokens + tensors["embeddings.position_embeddings"][0], []
    for block in (f"encoder.layer.{number}" for number in range(BLOCKS)):
        normed, heads = norm(f"{block}.norm1", tokens), []
        parts = [linear(f"{block}.attention.attention.{name}", normed) for name in ("query", "key", "value")]
        for queries, keys, values in zip(*(np.hsplit(part, HEADS) for part in parts), strict=True):
            weights = np.exp(queries @ keys.T / math.sqrt(WIDTH / HEADS))
            heads.append(weights @ values / weights.sum(1, keepdims=True))
        tokens += tensors[f"{block}.layer_scale1.lambda1"] * linear(f"{block}.attention.output.dense", np.hstack(heads))
        normed = norm(f"{block}.norm2", tokens)
        if f"{block}.mlp.fc1.bias" in tensors:
            hidden = linear(f"{block}.mlp.fc1", normed)
            branch = linear(f"{block}.mlp.fc2", hidden * (1 + np.vectorize(math.erf)(hidden / math.sqrt(2))) / 2)
        else:
            gates, values = np.hsplit(linear(f"{block}.mlp.weights_in", normed), 2)
            branch = linear(f"{block}.mlp.weights_out", values * gates / (1 + np.exp(-gates)))
        tokens += tensors[f"{block}.layer_scale2.lambda1"] * branch
        results.append(norm("layernorm", tokens))
    return results
