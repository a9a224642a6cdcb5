"""Whole data sets: their formats, their class splits and the store of decoded images."""
