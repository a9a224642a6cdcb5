"""The head that gives a photo any number of labels, each with a probability of its own.

- `detectors.py` scores photos with fitted detectors, on NumPy or TensorFlow. Start here.
- `fitting.py` makes those detectors from examples, names and unlabeled photos.
- `patch_filters.py` finds what the examples of a label have in common in some of their patches.
"""
