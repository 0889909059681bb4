"""Splits a run into tasks, plays them, and assembles the results."""
