"""`python -m mct_tf` is the `mct` command."""

from mct_tf.cli.app import main

main()
