# mct train cifar-fs-mci --out runs/cifar-fs-mci
# The paper's figures: 77.84 ± 0.64 at 1 shot, and 89.11 ± 0.45 with train.shots=5.
# With model.metric=pair they are 76.23 ± 0.72 and 88.39 ± 0.44.
# They are without updates.
extends: [cifar-fs, parts/mci]
