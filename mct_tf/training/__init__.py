"""From a config to a run folder: building the model, the loop, checkpoints, logs, devices and studies."""
