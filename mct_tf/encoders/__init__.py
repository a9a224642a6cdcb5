"""Turns images and texts into embeddings. A model is loaded only for an input that the cache lacks.

Which model:
- `registry.py` says which model a name or path refers to, and loads it. Start here.
- `sources.py` holds a model's files in memory until the model is needed.
- `description.py` reads a model's sizes and settings from its files.
- `saved.py` is the file that holds a model together with a classifier, an inspector or a tagger.

Embedding:
- `encoder.py` embeds images, through the cache. `transformer.py` offers that to scikit-learn.
- `patches.py` gives an image a vector for each of its patches. Those are never cached.
- `text_encoder.py` embeds texts, through the cache. `class_texts.py` makes those texts from class names.
- `spool.py` keeps embeddings in a temporary file when there are too many for memory.
- `collection/` embeds a large collection into vector files, in this process or on Ray.

Running a model:
- `runtime.py` starts TensorFlow, and chooses the precision and the batch size for the device.
- `networks/` holds the code that needs TensorFlow. The other modules import it only on first need.
"""
