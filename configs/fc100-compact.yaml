# mct train fc100-compact --out runs/fc100
# cifar-fs-compact on the FC100 class split. It takes as long; its accuracy has not been measured.
extends: cifar-fs-compact
data:
  benchmark: fc100
