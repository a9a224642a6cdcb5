"""Finds near-duplicate images. Every definition of "these two are the same picture" is in this folder.

- `thresholds`: the named thresholds.
- `comparison`: compares two thumbnails.
- `pixels`: finds the duplicates among many images, from their embeddings and thumbnails.
- `bursts`: estimates how many labeled images are frames of a burst.
- `mixed_groups`: finds the bursts whose frames show different things.
- `backgrounds`: finds the classes whose examples mostly show one scene.
- `embeddings`: finds the duplicates in a batch from embeddings alone, for the heads.

There are several definitions, because the callers know different things and their mistakes have different costs:

- The labeling page stacks only plain copies, meaning the same picture resized or compressed again
  (`pixels.find_originals`). One label goes to a whole stack, so a false match would mislabel a photo.
- `mct check` knows the labels. Within a class it also accepts turned copies and nearly identical shots
  (`pixels.find_duplicate_pairs`), because testing an image against its own duplicate would inflate the accuracy.
- A head never sees pixels, so it goes by embeddings (`embeddings`). It only keeps a repeated image from counting many
  times, and every image still gets its own answer.
- Suggestions skip an image whose embedding equals another's up to rounding
  (`thresholds.MAX_IDENTICAL_COSINE_DISTANCE`), so that no distinct photo is withheld from the user.
- A loaded classifier recognizes one of its saved examples by name and embedding
  (`thresholds.MIN_SAME_FILE_SIMILARITY`). This is looser, since the two may have been computed in different precisions.
- Training keeps files with identical bytes in one split (`pipelines/sources/image_splits.py`). That needs no threshold,
  and no model whose training would change the answer.
"""
