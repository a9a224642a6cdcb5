# mct compare perturbations-dense cifar-fs-continued --seeds 2 --out runs/studies
# The study `perturbations` with the dense loss, without which a short run learns little.
set:
  model.metric: pair
  model.flip: false
  model.drop_path: false
  model.transductive: true
variants:
  pair: {set: {model.transductive: false}}
  # Not in the paper. It trains through the update as the next three do, but has one view.
  update: {}
  update-flip: {set: {model.flip: true}}
  update-drop: {set: {model.drop_path: true}}
  update-flip-drop: {set: {model.flip: true, model.drop_path: true}}
