"""The HTML report. Only this folder needs Matplotlib, which is slow to import.

`page` fills the template page.html with tables and `plots`, which share a `plot_style`.
"""
