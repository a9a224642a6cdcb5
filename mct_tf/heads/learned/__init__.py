"""The default head, in which a small network mixes several simple classifiers. docs/method.md explains it.

An image is always compared with a *reference set*: the examples alone, or the examples and a batch of queries. Each
closed-form classifier gives the image a *score* for each class, and the network turns the scores into logits. Start
with `head.py`, which runs the steps of a prediction in order.

- `reference.py` prepares a reference set. `components.py` gives its images coordinates that do not depend on the
  model's scale of cosines, and `spaces.py` weighs those coordinates in three ways.
- `scores.py` and `neighbors.py` are the closed-form classifiers, and `features.py` gathers the network's inputs.
- `network.py` is the network, `network_file.py` is its file format, and `networks/` has the shipped weights.
- `updates.py` answers for the images of a batch, and `inductive.py` for images outside the reference set.
"""
