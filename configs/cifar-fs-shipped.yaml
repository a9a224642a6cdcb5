# mct train cifar-fs-shipped --out runs/shipped
# The recipe of the model that is shipped as cifar-fs. mct_tf/models/cifar-fs.md describes it.
extends: cifar-fs-compact
model:
  widths: [32, 80, 160, 320]
train:
  episodes: 6400
  ways: 45
  queries: 2
validation:
  every: 3200
  episodes: 1000
  plots: false
