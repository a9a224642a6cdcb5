# mct compare metrics-dense cifar-fs-continued --seeds 2 --out runs/studies
# The paper's episodes on the network that cifar-fs-backbone has trained, for studies on a CPU.
# docs/results.md has their results.
extends: cifar-fs-compact
model:
  widths: [16, 32, 96, 192]
train:
  start_from: runs/backbone
  episodes: 300
  learning_rate: 0.02
  warmup: 0.05
  log_every: 10
validation:
  episodes: 200
  plots: false
  confidence_steps: 0
