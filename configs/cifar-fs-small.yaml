# mct train cifar-fs-small --out runs/small
# A quarter-width ResNet-12 and a run of a few minutes. It learns too little to tell the paper's variants apart.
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
