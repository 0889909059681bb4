"""The released home of `GuidedAgent`, which pickles name."""

from .lookahead.guided import GuidedAgent

__all__ = ["GuidedAgent"]
