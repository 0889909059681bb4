"""Confidence intervals, and what the samples behind them may have missed."""

from .intervals import Estimate

__all__ = ["Estimate"]
