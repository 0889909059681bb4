"""The functions f that an agent maximizes.

`base.py` says what every objective provides. A built-in one is also compiled, and can be saved:
`built_in.py` has what that takes, and `linear.py` is the shortest example. Each of those has one
file, with its class and its compiled gains, and a branch in `dispatch.py`, through which the rules
call it. `check.py` tests a user's objective, with the help of `consistency.py`.
"""

from . import dispatch  # noqa: F401  (it imports the built-in objectives, which registers them)
