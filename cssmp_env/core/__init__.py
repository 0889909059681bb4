"""The game, and nothing else. The environments and every planner play by these functions.

There are n items, and each has a hidden state from 1 to B. Picking an item reveals its state, which
decides what the pick costs and what it pays. The objective f gives a value to the picks so far,
and a pick's reward is its marginal gain, f(after) − f(before). Usually f is submodular, so that
gains diminish: if f counts the homes that masts reach, a mast earns only those that are new.

"State" always means an item's state, as in Fukunaga et al. (AAAI 2019). The state of the Markov
decision process is an `Episode`.

Read the files in this order:

1. `state.py` has a `Problem`, which never changes, and an `Episode`, which each pick changes.
2. `step.py` has one step, from the action to the reward.
3. `rules.py` says which items are legal, and what a pick would bring.
4. `hidden.py` draws the hidden states, and `belief.py` says what the picks so far tell of them.
5. `history.py` puts an episode at a given point, for planners and observations.
6. `assumptions.py` declares what shortcuts elsewhere may assume about the rules.

What comes from `jit` is only for the compiler, numba, and changes no result: the decorators, and
`run(function, ...)`, which calls the function. With `NUMBA_DISABLE_JIT=1` all of this runs as plain
Python, and a debugger can step through it.
"""
