"""The default inference: what the confidence network is shown, and the updates that it steers."""

# Below this familiarity an image is unknown. It stands here, where the serving client finds it without TensorFlow.
FAMILIAR = 0.5
# The pages mark an answer below this probability as unsure.
SURE = 0.8
