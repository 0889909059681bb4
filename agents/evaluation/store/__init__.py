"""A run's folder: its files, its lock, and what a later run may take from it."""

from .run_files import load_results

__all__ = ["load_results"]
