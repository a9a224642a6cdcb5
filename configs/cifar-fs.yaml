# mct train cifar-fs --out runs/cifar-fs
# The paper's figures: 85.61 ± 0.69 at 1 shot, and 90.03 ± 0.46 with train.shots=5.
# With model.metric=pair they are 87.28 ± 0.70 and 90.50 ± 0.43.
data:
  benchmark: cifar_fs
  image_size: 32
model:
  pooling: [false, true, false, true]
augment:
  # The 8 and 21 px of 84 px images, in proportion. The paper gives no sizes for 32 px.
  shift: 3
  cutout: 8
