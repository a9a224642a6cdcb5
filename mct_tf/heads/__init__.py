"""The heads, which turn labeled embeddings (examples) and unlabeled ones (queries) into class probabilities.

Start with `interface.py`, which says what every head offers. Three heads give one label:

- `paper.py` is the paper's inference. It is the shortest, and wraps `mct_tf/method/algorithm_2.py`.
- `learned/` is the default. A small network mixes several simple classifiers, and suits any mix of classes.
- `named/` also reads the names of the classes, for a model that embeds text.

Around them:

- `settings.py` builds the head that a user's options ask for, and `metrics.py` has the distances that it is given.
- `confidence.py` finds and reads the learned head's network. One from an earlier release runs in `legacy/`.
- `groups.py` treats a burst of frames as one image, and `alarms.py` calibrates the threshold for unknown images.
- `estimator.py` offers the heads as a scikit-learn classifier. `estimator_labels.py` reads its labels, and
  `estimator_examples.py` merges and weighs its rows.
- `baselines/` has the published methods that an evaluation compares the heads with.
- `common/` has the code that `learned/`, `legacy/` and `named/` share.

Two more heads read a vector for each patch of a photo, and have interfaces of their own: `defects.py` scores how
unusual each patch is, and `tags/` gives a photo any number of labels.

A head knows nothing of images or files. It is written with `xp`, so the same code runs on NumPy and on TensorFlow.
"""
