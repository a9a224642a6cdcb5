# mct compare mci mini-imagenet --data PATH --out runs/studies
# MCI against MCT. Beside each are the paper's 1-shot figures: no updates, then updated.
# With model.metric=pair they are 64.49, 75.07 and 64.89, 76.16.
variants:
  mci: {set: {model.transductive: false, model.flip: false, model.drop_path: false}}  # 65.34, 76.21
  mct: {}  # 66.47, 78.55
