"""The learned head of earlier releases. It runs only for files that hold its network, so that they keep their answers.

Nothing new is made with it, and its formulas must not change. `mct upgrade` moves a file to the head in `learned/`.

Its network reads *features* of each pair of a query and a class. It first gives *inductive logits* from the examples
alone, and each update then corrects those from the other queries. `head.py` runs these steps in order.

- `support_statistics.py` summarizes the examples, and `inductive_features.py` compares a query with them.
- `query_batch.py` prepares a batch of queries, and `update_features.py` compares a query with the others.
- `unlabeled_features.py` compares a query with prototypes that unlabeled images have refined.
- `updates.py` is the loop of updates, which scores only the classes that `top_classes.py` chooses for each query.
- `network.py` is the network, and `network_file.py` reads its files. `networks/` has the weights for saved classifiers
  of version 1, which hold none.
"""
