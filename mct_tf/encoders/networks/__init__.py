"""Runs an encoder's model in TensorFlow. The rest of `encoders/` imports these modules only on first need.

- `loaded.py` is a loaded model as an encoder sees it.
- `pretrained.py` runs a pretrained backbone without a training model around it.
- `embedder.py` embeds an array of images in batches.
- `patch_network.py` runs a DINOv2 for its patch tokens.
- `packing.py` writes a model as the `.keras` file inside a saved classifier.
"""
