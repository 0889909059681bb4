"""Limits PyTorch to one thread.

More threads only slow a small network down: forty times, if another job holds one of the cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def one_thread(is_wanted: bool = True) -> Iterator[None]:
    """Runs PyTorch on one thread within this context, unless `is_wanted` is false."""
    threads_before = torch.get_num_threads()
    if threads_before == 1 or not is_wanted:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads_before)
