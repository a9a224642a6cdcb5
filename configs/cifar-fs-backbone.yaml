# mct train cifar-fs-backbone --out runs/first
# mct train cifar-fs-backbone train.start_from=runs/first --out runs/backbone
# The network that the studies on a CPU share. It learns from the dense loss alone, so it favors no metric or view.
extends: [cifar-fs-compact, parts/mci]
model:
  widths: [16, 32, 96, 192]
  metric: euclidean
train:
  episodes: 5000
  ways: 64
  queries: 1
  instance_loss_weight: 0
validation:
  episodes: 400
  plots: false
  confidence_steps: 0
