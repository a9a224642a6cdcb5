# mct compare distractors mini-imagenet-semi --data PATH --out runs/studies
# Unlabeled images with and without three other classes among them. Beside a row is the paper's 1-shot figure.
variants:
  semi: {}  # 73.8
  semi-tested-with-distractors: {evaluate: {distractors: 3}}
  semi-distractors: {set: {train.distractors: 3, validation.distractors: 3}}  # 69.6
