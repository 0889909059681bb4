"""`advise`: the next pick, for a person who makes the decisions and reports their outcomes.

1. `next_pick` asks an agent for its pick and the runners-up.
2. `seen` checks the items and states that the person names, and `measurements` the values and
   costs that they report for an instance with a run log.
3. `explanation` says what each candidate would bring, and what the outcomes so far have changed.
"""

from .explanation import Candidate, Change, Opening
from .next_pick import Advice, advise

__all__ = ["Advice", "Candidate", "Change", "Opening", "advise"]
