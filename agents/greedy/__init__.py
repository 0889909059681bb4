"""Greedy agents: the paper's Algorithm 2, and the simple rules that it does not try."""

from cssmp_env.old_pickles import OldTuple

from .agent import ChainGreedyAgent, GreedyAgent
from .tuned import ProbeGreedyAgent, SlackGreedyAgent, TunedGreedyAgent

__all__ = [
    "ChainGreedyAgent",
    "GreedyAgent",
    "ProbeGreedyAgent",
    "SlackGreedyAgent",
    "TunedGreedyAgent",
]

_Memory = OldTuple  # Pickles of release 0.1 name it.
