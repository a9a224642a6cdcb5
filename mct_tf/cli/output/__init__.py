"""Turns results into text, CSV files and web pages.

Each `*_outputs.py` decides what one command prints and writes. Each `*_report.py` and `*_page.py` lays out
one kind of result, from the building blocks in `tables.py` and `markup.py`.
"""
