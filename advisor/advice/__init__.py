"""`advise`: the next pick, for a person who makes the decisions and reports their outcomes.

1. `advisor` asks an agent for its pick and the runners-up.
2. `picks` checks the items and states that the person names, and `measurements` the values and
   costs that they report for an instance with a run log.
3. `explanation` says what each candidate would bring, and what the outcomes so far have changed.
"""

from .advisor import Advice, advise
from .explanation import Candidate, Change, Opening

__all__ = ["Advice", "Candidate", "Change", "Opening", "advise"]
