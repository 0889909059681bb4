"""Adjusted returns: the same mean as raw returns, with most of the variance taken out.

Let V̂ be any guess at the return still to come, and Q̂(j) a pick's reward in state j plus V̂ after
it. A pick's *surprise* is Q̂(the state that came up) − Σⱼ belief(j) · Q̂(j), and

    adjusted return = return − the sum of the picks' surprises.

Every surprise has mean 0, so this control variate is unbiased whatever V̂ is. A better guess only
lowers the variance. Nothing here sees a hidden state, or asks anything of the agent.

- `trajectory.py` is the input: an episode's picks, and the states that they revealed.
- `guesses.py` chooses the guess for an instance.
- `exact_guess.py` uses the optimal values V*, which also give each decision's regret.
- `rollout_guess.py` uses the greedy rollouts of `rollouts.py`.
- `weights.py` trusts such a guess less for an agent that it does not fit.
- `tally.py` is what one task returns, and `assembly.py` adds the tasks up.
"""
