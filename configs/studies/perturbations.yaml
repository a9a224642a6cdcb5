# mct compare perturbations mini-imagenet --data PATH --out runs/studies
# The two perturbations. Beside each are the paper's 1-shot figures: NLL before any update, then accuracy.
# The paper's first row has the figures of its prototypical network, so that row trains without the update.
set:
  model.metric: pair
  model.flip: false
  model.drop_path: false
  model.transductive: false
  train.dense_loss: false
  train.instance_loss_weight: 1
variants:
  pn-pair: {}  # 1.11, 71.95
  pair-flip: {set: {model.transductive: true, model.flip: true}}  # 1.09, 73.93
  pair-drop: {set: {model.transductive: true, model.drop_path: true}}  # 1.04, 74.07
  pair-flip-drop: {set: {model.transductive: true, model.flip: true, model.drop_path: true}}  # 1.09, 74.73
