"""Adjusted returns: the same mean as raw returns, with most of the variance taken out.

Let V̂ be any guess at the return still to come, and Q̂(j) a pick's reward in state j plus V̂ after
it. A pick's *surprise* is Q̂(the state that came up) − Σⱼ belief(j) · Q̂(j), and

    adjusted return = return − the sum of the picks' surprises.

Every surprise has mean 0, so this control variate is unbiased whatever V̂ is. A better guess only
lowers the variance. Nothing here sees a hidden state, or asks anything of the agent.

- `guesses.py` chooses V̂ for an instance. Where it can, it takes the optimal values, which also give
  each decision's regret.
- `rollout_guess.py` takes V̂ from greedy rollouts.
- `returns.py` has what goes into a guess and what comes out, and combines an instance's episodes.
"""
