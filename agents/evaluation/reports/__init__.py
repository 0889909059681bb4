"""Exported tables, plots, and the HTML page."""
