"""Advice on the next pick, for a person who makes the decisions and reports their outcomes."""

from .advisor import Advice, Candidate, advise
from .explanation import Change, Opening

__all__ = ["Advice", "Candidate", "Change", "Opening", "advise"]
