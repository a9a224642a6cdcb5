"""The tasks that users run on their own photos: classify, search, suggest what to label, and check labels.

Start with `classifier.py`, the public `Classifier`. It holds a `ClassifierState` (`state.py`), the one object that
joins an encoder, a head and a support set, and it returns `Predictions` (`predictions.py`). `saving.py` stores that
state as a file. `checking/` is `mct_tf.check`, which tests labeled images against each other. `explaining.py` finds
the part of a photo that supports its class.
"""
