"""The `mct` command, one file for each subcommand. None imports TensorFlow before it runs."""
