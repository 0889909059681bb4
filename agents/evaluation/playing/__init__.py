"""Splits an evaluation into units of work, and plays them."""
