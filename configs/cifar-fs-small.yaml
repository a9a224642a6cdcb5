# mct compare metrics cifar-fs-small --out runs/studies
# A quarter-width ResNet-12 and a short run, for studies on a CPU. docs/results.md has their results.
extends: cifar-fs-compact
model:
  widths: [16, 32, 64, 128]
train:
  episodes: 2000
  ways: 10
  queries: 6
  warmup: 0.05
validation:
  every: 2000
  episodes: 200
