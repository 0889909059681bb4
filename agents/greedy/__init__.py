"""Greedy agents: the paper's Algorithm 2, and the simple rules that it does not try.

- `scoring.py` has the family of greedy rules, and a rule's pick. Rollouts play by it too.
- `chains.py` lets a rule see the reward that an item only leads to.
- `agent.py` plays a fixed rule, and `tuned.py` chooses the rule for each instance.
- `rare.py` adds a preference for rare elements, in a set coverage.
"""

from .agent import ChainGreedyAgent, GreedyAgent
from .tuned import ProbeGreedyAgent, SlackGreedyAgent, TunedGreedyAgent

__all__ = [
    "ChainGreedyAgent",
    "GreedyAgent",
    "ProbeGreedyAgent",
    "SlackGreedyAgent",
    "TunedGreedyAgent",
]
