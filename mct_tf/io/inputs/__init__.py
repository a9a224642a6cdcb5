"""Works out which images a user means, and with which labels, from paths and from Python objects.

- `support` is the entry point for labeled images, and returns the `SupportSet` of `support_set`.
- `queries` is the entry point for images to classify.
- `labeled` reads one path of labeled images. For a folder it asks `labels_in_folder` whether a labels file there
  gives the labels, then `keywords_in_folder`, and otherwise `class_folders` and `masks` which images form the classes.
- `tagged` is the entry point for images that may have several labels.
- `moved_examples` lets a move between class folders outrank an older correction.
- `label_values` converts labels that come as Python objects, and `datasets` reads a `tf.data` set.
- `class_names` reads classes that are given as words, and `grouping` says which images belong together.
- `photo_columns` gives a table of answers the photos' groups and times.
- `sites` says at which camera or place each labeled image was taken.
"""
