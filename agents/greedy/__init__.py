"""Greedy agents: the paper's Algorithm 2, and the simple rules that it does not try."""

from .agent import ChainGreedyAgent, GreedyAgent
from .tuned import ProbeGreedyAgent, SlackGreedyAgent, TunedGreedyAgent

__all__ = [
    "ChainGreedyAgent",
    "GreedyAgent",
    "ProbeGreedyAgent",
    "SlackGreedyAgent",
    "TunedGreedyAgent",
]
