format_version: 1
seed: 0
precision: float32
deterministic: false
data:
  path: /tmp/data
  benchmark: null
  split_lists: null
  val_fraction: 0.16
  test_fraction: 0.2
  labeled_fraction: 1.0
  image_size: 16
model:
  backbone: resnet12
  network: null
  network_weights: imagenet
  network_preprocessing: null
  frozen: false
  widths:
  - 6
  - 8
  pooling:
  - true
  - true
  dropout: 0.0
  metric: instance
  metric_units: 8
  global_pooling: false
  flip: false
  drop_path: true
  transductive: true
  steps: 2
augment:
  support: weak
  query: strong
  mirror: false
  shift: 2
  operations: 0
  rate: 0.5
  magnitude: 0.15
  magnitude_stddev: 0.1
  cutout: 0
pretrain:
  batches: 0
  batch_size: 128
  learning_rate: 0.1
train:
  unlabeled: 0
  distractors: 0
  start_from: null
  episodes: 40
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
  dense_loss: true
  log_every: 4
  checkpoint_every: 2
validation:
  unlabeled: 0
  distractors: 0
  every: 20
  episodes: 4
  ways: 3
  queries: 3
  plots: false
