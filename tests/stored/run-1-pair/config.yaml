format_version: 1
seed: 0
precision: float32
data:
  path: /tmp/data
  benchmark: null
  split_lists: null
  val_fraction: 0.16
  test_fraction: 0.2
  image_size: 16
model:
  widths:
  - 6
  - 8
  pooling:
  - true
  - true
  dropout: 0.1
  metric: pair
  metric_units: 8
  flip: true
  drop_path: true
  transductive: true
  steps: 2
augment:
  mirror: false
  shift: 2
  operations: 0
  rate: 0.5
  magnitude: 0.15
  magnitude_stddev: 0.1
  cutout: 2
train:
  episodes: 12
  ways: 4
  shots: 1
  queries: 3
  learning_rate: 0.1
  schedule: cosine
  warmup: 0.05
  decay_at:
  - 0.5
  - 0.7
  decay_factors:
  - 0.06
  - 0.012
  momentum: 0.9
  l2: 0.0005
  instance_loss_weight: 0.5
  log_every: 4
  checkpoint_every: 2
validation:
  every: 12
  episodes: 4
  ways: 3
  queries: 3
