"""Two things that a processor can do, and for which Python has no word.

Here is what they mean in plain Python. `instructions.py` has what compiled code does instead.
"""

import threading
from typing import Any

_counter_lock = threading.Lock()


def prefetch(array: Any, row: int, position: int) -> None:
    """Have the processor fetch an element into its cache, without waiting for it.

    It changes no result, and any index is harmless. `position` counts through the flattened row.
    """


def fetch_and_add(counter: Any, amount: int) -> int:
    """Add to a (1,) int64 counter that threads share, and return what it was before."""
    with _counter_lock:
        before = int(counter[0])
        counter[0] = before + amount
    return before
