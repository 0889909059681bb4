"""A pytest plugin that adds two rules of legality, to see that nothing assumes the usual ones.

It needs `NUMBA_DISABLE_JIT=1`. With `DECLARE_TRIAL_RULES=1` it also declares them, as it should.
"""

import os
import types

from cssmp_env.core import assumptions, rules


def is_legal(problem, episode, item):
    if item == 1 and episode.states[0] == 0:  # item 1 only after item 0
        return False
    if item in (2, 3) and episode.states[2:4].any():  # only one of items 2 and 3
        return False
    return is_legal_without_trial(problem, episode, item)  # noqa: F821  (see below)


def only_budget_restricts(problem):
    return False


# Other modules hold the function itself, so its code is replaced. That code runs in `rules`.
rules.is_legal_without_trial = types.FunctionType(rules.is_legal.__code__, vars(rules))
rules.is_legal.__code__ = is_legal.__code__
if os.environ.get("DECLARE_TRIAL_RULES"):
    assumptions.only_budget_restricts.__code__ = only_budget_restricts.__code__
