"""The `mct` command. Nothing here imports TensorFlow before a command needs it."""
