# Appendix B: supervised pre-training, then episodes in which unlabeled images make the one update.
pretrain:
  # The paper gives no length. This is 100 passes over miniImageNet's base classes.
  batches: 30000
train:
  unlabeled: 15
validation:
  unlabeled: 30
