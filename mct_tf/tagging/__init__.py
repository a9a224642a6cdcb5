"""Gives a photo any number of labels. `heads/tags/` has the mathematics.

- `tagger.py` is the public class, and `results.py` is what it returns. Start with the first.
- `pool.py` chooses and embeds the bounded number of photos that the detectors are fitted to.
- `state.py` is a fitted tagger, and its file.
- `measures.py` compares answers with the true labels.
"""
