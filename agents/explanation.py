"""Keeps `Change` importable from its released path, which pickles name."""

from .advice.explanation import Change

__all__ = ["Change"]
