"""Finds defects by comparing a photo's patches with those of a few good parts. `heads/defects.py` has the formulas.

- `inspector.py` is the public class, and `results.py` is what it returns. Start with the first.
- `examples.py` lists the good and the bad examples.
- `fitting.py` makes a detector of them. It builds on `memory_bank.py` and `threshold.py`.
- `peaks.py` finds the worst pixel of a photo.
- `state.py` is a fitted inspector, and its file.
- `measures.py` compares answers with the truth, for a folder in the MVTec layout.
"""
