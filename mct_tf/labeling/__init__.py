"""The local page of `mct label`: its server, what it knows, and the file that the labels go to."""
