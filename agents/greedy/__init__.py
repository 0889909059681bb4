"""Greedy agents: the paper's Algorithm 2, and the simple rules that it does not try."""

from .agent import GreedyAgent
from .tuned import ProbeGreedyAgent, SlackGreedyAgent, TunedGreedyAgent

__all__ = ["GreedyAgent", "ProbeGreedyAgent", "SlackGreedyAgent", "TunedGreedyAgent"]
