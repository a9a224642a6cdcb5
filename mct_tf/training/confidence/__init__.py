"""Fits the confidence network of the learned head, on episodes that are drawn from embedded image sets.

There are two ways in:

- `__main__.py` fits the networks that come with the package. `sources.py` reads and alters their image sets, and
  `mixtures.py` generates more.
- `own.py` fits a trained model's own network at the end of a run, on its validation classes.

Both then take the same steps:

- `library.py` holds the embedded image sets, and `episodes.py` chooses the images of each episode.
- `bursts.py` turns the images of some episodes into bursts of similar frames.
- `batches.py` joins episodes into training batches, and prepares their reference sets.
- `trainer.py` trains the network on those batches, with the losses of `losses.py`.

`folders.py` embeds folders of images, for the network for names and for benchmarks.
"""
