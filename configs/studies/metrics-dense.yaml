# mct compare metrics-dense cifar-fs-continued --seeds 2 --out runs/studies
# The study `metrics` with the dense loss, without which a short run learns little.
set:
  model.flip: false
  model.drop_path: false
  model.transductive: false
variants:
  euclidean: {set: {model.metric: euclidean}}
  scaled-euclidean: {set: {model.metric: scaled_euclidean}}
  # Not in the paper. It has the unit length of the next two, but one scale for all images.
  cosine: {set: {model.metric: cosine}}
  instance: {set: {model.metric: instance}}
  pair: {set: {model.metric: pair}}
