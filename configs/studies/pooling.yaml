# mct compare pooling mini-imagenet-mci --data PATH --out runs/studies
# Global pooling or none. Beside each is the paper's 1-shot figure, which is without updates.
variants:
  instance-pooled: {set: {model.metric: instance, model.global_pooling: true}}  # 64.99
  instance-whole: {set: {model.metric: instance, model.global_pooling: false}}  # 65.34
  pair-pooled: {set: {model.metric: pair, model.global_pooling: true}}  # 62.66
  pair-whole: {set: {model.metric: pair, model.global_pooling: false}}  # 64.49
