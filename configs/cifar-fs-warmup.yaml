# mct train cifar-fs-warmup --out runs/warmup
# Fits the scale of scaled_euclidean to the frozen backbone. At its first value, 7.5, it would ruin trained features.
extends: [cifar-fs-continued, parts/mci]
model:
  metric: scaled_euclidean
  frozen: true
train:
  start_from: runs/backbone
  episodes: 200
