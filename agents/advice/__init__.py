"""Advice on the next pick, for a person who makes the decisions and reports their outcomes."""

from .advisor import Advice, Candidate, advise

__all__ = ["Advice", "Candidate", "advise"]
