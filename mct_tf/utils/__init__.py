"""Errors, progress, atomic writes, text files and the cache folder. Nothing here knows of the rest."""
