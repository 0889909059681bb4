"""Lays out a summary as rows of text, which the terminal and every report then show.

These modules read only the plain data of `Results.summary()` and `Comparison.summary()`.
"""
